#include <atomic>
#include <thread>

#include "core/executor.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

TEST(Executor, AThreadThatIsDoneJoinsTheLoopsWithinOtherTasks) {
  const Executor executor(2);
  std::atomic<int> arrived = 0;
  std::atomic<int> met = 0;
  executor.for_each(2, [&](int outer) {
    // Each of these waits for the other, which only a second thread can start.
    executor.for_each(2 * outer, [&](int /*inner*/) {
      ++arrived;
      for (int nap = 0; nap < 20'000 && arrived < 2; ++nap)
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
      met += arrived == 2 ? 1 : 0;
    });
  });
  EXPECT_EQ(met, 2);
}

TEST(Executor, RunsEachNestedTaskOnceAndHandsOnAnException) {
  const Executor executor(3);
  std::vector<int> counts(1000);
  const auto visit = [&](const std::function<void(int)>& task) {
    executor.for_each(10, [&](int i) {
      executor.for_each(
          10, [&](int j) { executor.for_each(10, [&](int k) { task(100 * i + 10 * j + k); }); });
    });
  };
  visit([&](int at) { ++counts[at]; });
  EXPECT_THAT(counts, testing::Each(1));
  EXPECT_THROW(visit([](int at) {
                 if (at == 567) throw std::range_error("567");
               }),
               std::range_error);
}

}  // namespace
}  // namespace nearflow
