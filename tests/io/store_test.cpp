#include <fstream>
#include <thread>

#include "io/checkpoints.hpp"
#include "io/model_file.hpp"
#include "io/record_file.hpp"
#include "models/network.hpp"
#include "support/helpers.hpp"
#include "train/state.hpp"

namespace nearflow {
namespace {

Record numbered(double step) {
  Record record;
  record.put("step", step);
  return record;
}

TEST(RecordFile, KeepsEverything) {
  Record record = numbered(0.1);
  record.put("group/matrix", {2, 3}, {1, 2, 3, 4, 5, INFINITY});
  record.put("empty", std::vector<double>());
  record.put_single("bulky", {1}, {0.1});
  record.texts = {{"name", "Rössler\n'\""}, {"blank", ""}};
  EXPECT_EQ(decode_record(encode_record(record, kModelFormat), kModelFormat, "x"), record);
}

TEST(RecordFile, NoticesAnyDamage) {
  const std::string bytes = encode_record(numbered(1), kModelFormat);
  for (std::size_t at = 0; at < bytes.size(); at += 7) {
    std::string flipped = bytes;
    flipped[at] ^= 4;
    EXPECT_THROW(decode_record(flipped, kModelFormat, "x"), DamagedFile);
    EXPECT_THROW(decode_record(bytes.substr(0, at), kModelFormat, "x"), DamagedFile);
  }
}

TEST(RecordFile, RefusesAnotherFormatOrALaterVersion) {
  const std::string later = encode_record({}, {kModelFormat.name, kModelFormat.version + 1});
  EXPECT_THAT(message_of<StorageError>([&] { decode_record(later, kModelFormat, "x"); }),
              HasSubstr("upgrade"));
  EXPECT_THAT(message_of<StorageError>([&] { decode_record(later, kSystemFormat, "x"); }),
              HasSubstr("is a nearflow model"));
}

TEST(ModelFile, ReadsBackAndRefusesLayersThatDoNotFit) {
  const StoredModel model{
      network_model(random_network({2, 5, 3}, 0)), {{1, 2}, {3, 4}}, 0.1, {"a b", "c"}};
  Record record = model.to_record();
  const StoredModel read = StoredModel::from_record(record);
  EXPECT_EQ(read.to_record(), record);
  EXPECT_EQ(read_network(record).parameters, random_network({2, 5, 3}, 0).parameters);
  EXPECT_EQ(read.variables, model.variables);
  record.arrays["layers/3/weight"].shape = {5, 2};
  EXPECT_THAT(message_of<StorageError>([&] { StoredModel::from_record(record); }),
              HasSubstr("should be 2 x 5"));
}

TEST(Files, OfManyWhoCreateOneSucceeds) {
  const TemporaryFolder folder;
  std::atomic<int> winners{0};
  std::vector<std::jthread> threads(8);
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (int i = 0; i < 50; ++i)
        winners += create_file(folder.path / std::to_string(i), "x", Durability::kCached) ? 1 : 0;
    });
  }
  threads.clear();
  EXPECT_EQ(winners, 50);
  EXPECT_EQ(list_folder(folder.path).size(), 50);
}

class CheckpointFolder : public testing::Test {
 protected:
  double load(Checkpoints& checkpoints) {
    const auto bytes =
        checkpoints.load([&](const std::string& text) { warnings_.push_back(text); });
    return bytes ? decode_record(*bytes, kCheckpointFormat, "x").number("step") : 0;
  }

  const TemporaryFolder folder_;
  std::vector<std::string> warnings_;
  Checkpoints first_{folder_.path, 1};
  Checkpoints second_{folder_.path, 2};
};

TEST_F(CheckpointFolder, FallsBackPastADamagedOneAndKeepsTheWholeOne) {
  for (const int step : {9, 10, 11}) first_.save(numbered(step), step);
  folder_.write("checkpoint-1-11.h5", "torn");
  EXPECT_EQ(load(second_), 10);
  EXPECT_THAT(warnings_, testing::ElementsAre(HasSubstr("checksum")));
  second_.save(numbered(12), 12);
  EXPECT_THAT(list_folder(folder_.path),
              testing::UnorderedElementsAre("checkpoint-1-10.h5", "checkpoint-2-12.h5"));
}

TEST_F(CheckpointFolder, AJobThatLostItsClaimCannotDisplaceItsSuccessor) {
  second_.save(numbered(5), 5);
  for (const int step : {5, 6, 7}) first_.save(numbered(-1), step);
  Checkpoints third(folder_.path, 3);
  EXPECT_EQ(load(third), 5);
}

}  // namespace
}  // namespace nearflow
