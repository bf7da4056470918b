#include "io/process.hpp"
#include "queue/heartbeat.hpp"
#include "queue/task_folder.hpp"
#include "slurm/submission.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

class Claims : public testing::Test {
 protected:
  std::optional<int> claim(bool afresh = false) const {
    return task_.claim(task_.look(), "job", afresh);
  }

  const TemporaryFolder folder_;
  const TaskFolder task_{folder_.path, "result"};
};

TEST_F(Claims, OfTwoJobsThatSawTheSameOneWins) {
  const TaskState seen = task_.look();
  EXPECT_EQ(task_.claim(seen, "a", false), 1);
  EXPECT_FALSE(task_.claim(seen, "b", false));
  EXPECT_EQ(task_.holder(task_.look(), [](const std::string&) { return true; }), "a");
  EXPECT_FALSE(task_.holder(task_.look(), [](const std::string&) { return false; }));
  EXPECT_TRUE(task_.still_holds(1));
  EXPECT_EQ(claim(), 2);
  EXPECT_FALSE(task_.still_holds(1));
}

TEST_F(Claims, AJobThatIsGoneHoldsOnlyAResultThatWasNotYetListed) {
  const auto is_alive = [](const std::string&) { return false; };
  claim();
  const TaskState seen = task_.look();
  task_.commit("made since");
  EXPECT_EQ(task_.holder(seen, is_alive), "job");
  const TaskFolder without_result(folder_.path, "");
  EXPECT_FALSE(without_result.holder(without_result.look(), is_alive));
}

TEST_F(Claims, TheFirstResultStays) {
  task_.commit("first");
  task_.commit("second");
  EXPECT_EQ(read_file(task_.result()), "first");
}

TEST_F(Claims, ThreeCrashesFailATaskUntilItIsRetried) {
  for (int attempt = 0; attempt < 3; ++attempt) {
    task_.release(claim().value());
    replace_file(task_.crash_note(claim().value()), "SIGSEGV");
  }
  EXPECT_FALSE(claim());
  ASSERT_TRUE(task_.look().failed());
  EXPECT_THAT(task_.failure_reason(task_.look()), HasSubstr("3 times, last with SIGSEGV"));
  EXPECT_TRUE(claim(true));
  EXPECT_FALSE(task_.look().failed());
}

TEST_F(Claims, TwentyDeathsFailATaskOnlyWithoutProgress) {
  for (int death = 0; death < 19; ++death) ASSERT_TRUE(claim());
  folder_.write("checkpoint-19-5.h5", "");
  for (int death = 0; death < 20; ++death) ASSERT_TRUE(claim());
  EXPECT_FALSE(claim());
  EXPECT_THAT(task_.failure_reason(task_.look()), HasSubstr("died 20 times"));
}

TEST(Pulse, JudgesThisHostByItsProcessesAndOthersByTheirHeartbeat) {
  const TemporaryFolder folder;
  const Heartbeat heartbeat(folder.path, 60);
  Json beat = read_json(folder.path / (heartbeat.job() + ".json")).value();
  beat["birth"] = "1";
  folder.write("same-id-other-process.json", dump(beat));
  beat["space"] = "another host";
  folder.write("remote.json", dump(beat));
  const Path silent = folder.write("silent.json", dump(beat));
  std::filesystem::last_write_time(
      silent, std::filesystem::last_write_time(silent) - std::chrono::seconds(62));

  Pulse pulse(folder.path);
  EXPECT_TRUE(pulse.is_alive(heartbeat.job()));
  EXPECT_TRUE(pulse.is_alive("remote"));
  EXPECT_FALSE(pulse.is_alive("same-id-other-process"));
  EXPECT_FALSE(pulse.is_alive("silent"));
  EXPECT_FALSE(pulse.is_alive("absent"));
}

TEST(ShellQuote, KeepsAnyTextAsOneWordOnOneLine) {
  for (const std::string text :
       {"", "a b", "it's", "$(echo no) `echo no` $HOME \\ \" * ;", "two\n#SBATCH lines' é\t1"}) {
    EXPECT_EQ(run_process({"bash", "-c", "printf '<%s>' " + shell_quote(text)}).output,
              "<" + text + ">");
    EXPECT_EQ(shell_quote(text).find('\n'), std::string::npos);
  }
}

}  // namespace
}  // namespace nearflow
