#include "queue/scheduler.hpp"

#include <map>

#include "queue/teams.hpp"
#include "queue/worker.hpp"
#include "support/helpers.hpp"
// It needs GoogleTest before it.
#include <rapidcheck/gtest.h>

namespace nearflow {
namespace {

using State = Scheduler::State;

int below(int bound) { return *rc::gen::resize(100, rc::gen::inRange(0, bound)); }

/// Workers that finish, fail, die, or stall and report late, with a record of what they were given.
class Simulation {
 public:
  Simulation() : shapes_(random_shapes()), scheduler_(kSystems, shapes_) {}

  void run() {
    for (int event = 0; !scheduler_.done(); ++event) {
      RC_ASSERT(event < 100000);
      const int kind = event < 300 ? below(6) : event % 2 * 2;
      if (kind <= 1) start();
      if (kind == 2) report(working_);
      if (kind == 3) report(stalled_);
      if (kind >= 4 && !working_.empty()) {
        const int id = take_any(working_);
        scheduler_.put_back(id);
        if (kind == 5) stalled_.push_back(id);
      }
    }
    // No cell is lost: each was reported on, or could not run.
    for (int id = 0; id < scheduler_.size(); ++id) {
      const Task& task = scheduler_.task(id);
      const bool impossible =
          task.study != Task::kData &&
          (std::isnan(outcomes_.at(task.system)) ||
           (task.is_cell() && (std::isnan(outcomes_.at(kSystems + task.system)) ||
                               (task.seed > 0 && !winner_of(task.study)))));
      RC_ASSERT(outcomes_.contains(id) != impossible);
      RC_ASSERT((scheduler_.state(id) == State::kFinished) ==
                (!impossible && !std::isnan(outcomes_.at(id))));
    }
    RC_ASSERT(scheduler_.settled_cells() == scheduler_.cells());
  }

 private:
  static constexpr int kSystems = 2;

  static std::vector<Scheduler::StudyShape> random_shapes() {
    std::vector<Scheduler::StudyShape> shapes(1 + below(5));
    for (auto& shape : shapes) {
      shape = {below(kSystems), std::vector<double>(1 + below(4)), 1 + below(3)};
      for (double& cost : shape.costs) cost = 1 + below(9);
    }
    return shapes;
  }

  static int take_any(std::vector<int>& tasks) {
    std::swap(tasks[below(static_cast<int>(tasks.size()))], tasks.back());
    const int id = tasks.back();
    tasks.pop_back();
    return id;
  }

  /// Throws if a cell of the search has not been reported on.
  std::optional<int> winner_of(int study) const {
    if (shapes_[study].costs.size() == 1) return 0;
    std::optional<std::pair<double, int>> best;
    for (int id = 0; id < scheduler_.size(); ++id) {
      const Task& task = scheduler_.task(id);
      if (task.study != study || task.seed != 0 || std::isnan(outcomes_.at(id))) continue;
      const std::pair entry(outcomes_.at(id), task.candidate);
      best = std::min(best.value_or(entry), entry);
    }
    return best ? std::optional(best->second) : std::nullopt;
  }

  void start() {
    const std::optional<int> id = scheduler_.take();
    if (!id) return RC_ASSERT(!working_.empty());
    const Task& task = scheduler_.task(*id);
    RC_ASSERT(!outcomes_.contains(*id) && std::count(working_.begin(), working_.end(), *id) == 0);
    working_.push_back(*id);
    if (!task.is_cell()) return;
    RC_ASSERT(!std::isnan(outcomes_.at(task.system)));
    if (task.seed > 0) RC_ASSERT(winner_of(task.study) == task.candidate);
    for (int other = 0; other < scheduler_.size(); ++other) {
      RC_ASSERT(scheduler_.state(other) != State::kReady || scheduler_.task(other).is_truth() ||
                (scheduler_.task(other).is_cell() && scheduler_.task(other).cost <= task.cost));
    }
  }

  void report(std::vector<int>& from) {
    if (from.empty()) return;
    const int id = take_any(from);
    if (const Task& task = scheduler_.task(id);
        task.is_cell() && !scheduler_.has_truth(task.system))
      return scheduler_.defer(id);
    const bool fails = below(8) == 7;
    const double score = fails ? std::nan("") : below(4);
    // A cell that was deferred in the meantime runs again, and finds its result.
    if (scheduler_.state(id) != State::kWaiting) outcomes_.emplace(id, score);
    fails ? scheduler_.fail(id) : scheduler_.finish(id, {score});
  }

  std::vector<Scheduler::StudyShape> shapes_;
  Scheduler scheduler_;
  std::vector<int> working_;
  std::vector<int> stalled_;
  std::map<int, double> outcomes_;  ///< The first report of each task; NaN for a failure.
};

RC_GTEST_PROP(Scheduler, LosesNoCellAndStartsNoFinalSeedEarly, ()) { Simulation().run(); }

TEST(Scheduler, HalvingCarriesOnTheBestThird) {
  Scheduler scheduler(1, {{0, std::vector<double>(7, 1), 2, 2}});
  std::vector<std::tuple<int, int, int>> later;
  while (const auto id = scheduler.take()) {
    const Task task = scheduler.task(*id);
    if (task.is_cell() && task.rung < 2) later.emplace_back(task.rung, task.candidate, task.seed);
    // The first rung prefers the last candidates, and the second the first.
    task.candidate == 5
        ? scheduler.fail(*id)
        : scheduler.finish(*id, {1.0 * (task.rung == 2 ? -task.candidate : task.candidate)});
  }
  EXPECT_TRUE(scheduler.done());
  EXPECT_EQ(later, (decltype(later){{1, 6, 0}, {1, 4, 0}, {1, 3, 0}, {0, 3, 0}, {0, 3, 1}}));
}

TEST(Scheduler, CellsTrainBesideTheTruthsAndAreScoredAfterThem) {
  Scheduler scheduler(2, {{0, {1}, 1}, {1, {9}, 1}});
  for (int data = 0; data < 2; ++data) scheduler.finish(scheduler.take().value());
  const auto next = [&] {
    const int id = scheduler.take().value();
    return std::tuple(id, scheduler.task(id).system, scheduler.task(id).is_truth());
  };
  EXPECT_EQ(next(), std::tuple(2, 0, true));
  EXPECT_EQ(next(), std::tuple(5, 1, false));
  EXPECT_EQ(next(), std::tuple(3, 1, true));
  EXPECT_EQ(next(), std::tuple(4, 0, false));
  scheduler.defer(5);
  scheduler.finish(2);
  EXPECT_FALSE(scheduler.take());
  scheduler.finish(3);
  EXPECT_EQ(scheduler.take(), 5);
}

TEST(ThreadBudget, TruthsGetTheThreadsThatAreOver) {
  const ThreadBudget budget{7, 4, 1};
  EXPECT_EQ(std::pair(budget.share(false), budget.share(true)), std::pair(1, 4));
}

TEST(Teams, LieOnOneHostWhereTheyCan) {
  EXPECT_THAT(form_teams({"a", "b", "a", "b", "a", "b", "a", "c"}, 2),
              testing::ElementsAre(-1, 0, 1, 0, 1, 2, 2, -1));
  EXPECT_THAT(form_teams({"a"}, 1), testing::ElementsAre(0));
}

TEST(Scheduler, FinalSeedsWaitForTheirOwnSearchAlone) {
  Scheduler scheduler(1, {{0, {9, 8}, 2}, {0, {1, 1}, 2}});
  for (int task = 0; task < 2; ++task) scheduler.finish(scheduler.take().value());
  const int first = scheduler.take().value();
  scheduler.finish(scheduler.take().value(), {0.1});
  scheduler.finish(first, {0.2});
  const Task& next = scheduler.task(scheduler.take().value());
  EXPECT_EQ(std::tuple(next.study, next.candidate, next.seed), std::tuple(0, 1, 1));
}

}  // namespace
}  // namespace nearflow
