#include "train/annulus.hpp"

#include <set>

#include "core/statistics.hpp"
#include "support/helpers.hpp"
#include "train/method.hpp"

namespace nearflow {
namespace {

class Annuli : public testing::Test {
 protected:
  std::set<std::uint32_t> brute_force(std::uint32_t centre, Annulus annulus) const {
    std::set<std::uint32_t> members;
    for (const std::uint32_t other : starts_) {
      const double distance = std::sqrt(squared_distance(points_[centre], points_[other]));
      if (other != centre && distance >= annulus.inner && distance < annulus.outer)
        members.insert(other);
    }
    return members;
  }

  const Config settings_ = shipped_settings("lorenz63", {"data.trajectories=8"}, "neighborhood");
  const TrainingData data_{dataset_of(settings_, Executor()), 0.1, 0};
  const Points& points_ = data_.train.points;
  const std::vector<std::uint32_t> starts_ = data_.train.window_starts(10);
  const Annulus annulus_ = Annulus::holding(0.05, 0.8, points_, 0).value();
};

TEST_F(Annuli, MatchBruteForce) {
  const AnnulusSearch search(points_, starts_, annulus_, 0);
  const NeighborLists lists(search, starts_, 100, Executor(2));
  std::vector<double> shares;
  for (std::size_t i = 0; i < starts_.size(); i += 13) {
    const std::set<std::uint32_t> expected = brute_force(starts_[i], annulus_);
    const std::vector<std::uint32_t> all = search.sample(starts_[i], 100000);
    ASSERT_EQ(std::set(all.begin(), all.end()), expected);
    const std::set<std::uint32_t> capped(lists[i].begin(), lists[i].end());
    ASSERT_EQ(capped.size(), std::min<std::size_t>(100, expected.size()));
    ASSERT_TRUE(std::includes(expected.begin(), expected.end(), capped.begin(), capped.end()));
    shares.push_back(static_cast<double>(expected.size()) / static_cast<double>(starts_.size()));
  }
  EXPECT_NEAR(mean(shares), 0.05, 0.002);
}

TEST_F(Annuli, CappedSamplesAreUniform) {
  const std::set<std::uint32_t> members = brute_force(500, annulus_);
  std::map<std::uint32_t, double> counts;
  constexpr int kDraws = 300;
  for (int seed = 0; seed < kDraws; ++seed) {
    for (const std::uint32_t member :
         AnnulusSearch(points_, starts_, annulus_, seed).sample(500, 20))
      ++counts[member];
  }
  const auto size = static_cast<double>(members.size());
  const double expected = 20 * kDraws / size;
  double chi_square = 0;
  for (const std::uint32_t member : members)
    chi_square += std::pow(counts[member] - expected, 2) / expected;
  EXPECT_LT(chi_square, size + 4 * std::sqrt(2 * size));
}

TEST_F(Annuli, BatchesHoldDistinctNeighborsWithRoomToRollOut) {
  const auto method = make_method(settings_.train, data_);
  method->prepare(Executor());
  const Batch batch = method->training_batch({0, Purpose::kTrainingBatch});
  ASSERT_EQ(batch.size(), 2048 / 33);
  for (std::ptrdiff_t i = 0; i < batch.size(); ++i) {
    const std::set<std::uint32_t> drawn(batch.neighbors.begin() + 32 * i,
                                        batch.neighbors.begin() + 32 * (i + 1));
    const std::set<std::uint32_t> members = brute_force(batch.centres[i], annulus_);
    EXPECT_EQ(drawn.size(), 32);
    EXPECT_TRUE(std::includes(members.begin(), members.end(), drawn.begin(), drawn.end()));
    EXPECT_LT(batch.centres[i] % 1000, 990);
  }
}

TEST(Annulus, HasTheKnownRadiusAtTenPercentNoise) {
  for (const auto& [name, radius] :
       {std::pair("lorenz63", 0.99), {"chen", 1.12}, {"lorenz96", 1.78}}) {
    const Config settings = shipped_settings(name);
    const Dataset clean = dataset_of(settings, Executor(2));
    const TrainingData data(clean, 0.1, 0);
    EXPECT_NEAR(Annulus::holding(0.05, 0.8, data.train.points, 0).value().outer, radius, 0.03);
    EXPECT_NEAR(relative_error(data.train.points.values, clean.train.points.values), 0.1, 0.001);
    EXPECT_FALSE(Annulus::holding(0.05, 8, data.train.points, 0));
  }
}

}  // namespace
}  // namespace nearflow
