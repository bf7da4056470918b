// Decides which worker gets which task, as a pure state machine.
#pragma once

#include <cmath>
#include <optional>
#include <set>
#include <vector>

namespace nearflow {

/// A system's data, its true statistics, or a cell. A cell needs the data to train, and the truth
/// only to be scored.
struct Task {
  static constexpr int kData = -1, kTruth = -2;

  int system = 0;
  int study = kData;   ///< Or kTruth, where it is no cell.
  int candidate = -1;  ///< Negative while the cell awaits its search.
  int seed = 0;        ///< An index into the study's seeds.
  int rung = 0;        ///< The rungs of a halving search that are still to come after it.
  double cost = 0;

  bool is_cell() const { return study >= 0; }
  bool is_truth() const { return study == kTruth; }
};

/// How a candidate stands in its search.
struct Standing {
  double score = NAN;  ///< Lower is better. It cannot win without one.
  double lasts = 0;    ///< How much longer its forecasts are valid than standing still.
};

/// Up to `count` candidates, from the lowest score up, and the first of equals first. Each lasts at
/// least half as long as any other, since a model that hardly moves keeps every distribution.
std::vector<int> best_candidates(const std::vector<Standing>& standings, int count);

/// Each rung of a halving search keeps one in so many candidates, and trains so many times as long.
inline constexpr int kHalvingFactor = 3;
inline int carried_on(int candidates) { return (candidates + kHalvingFactor - 1) / kHalvingFactor; }

/// Decides what runs next. It is a pure state machine: events in, assignments out.
class Scheduler {
 public:
  struct StudyShape {
    int system;
    std::vector<double> costs;  ///< Of each candidate.
    int seeds;
    int rungs = 0;            ///< That end before training does.
    bool keeps_all = false;   ///< Every candidate gets every seed.
    double scoring_cost = 0;  ///< The part of each cost that only the last rung has.

    bool selects() const { return costs.size() > 1 && !keeps_all; }
    /// That of a typical candidate, for a negative one.
    double cost(int candidate, int rung) const;
  };

  enum class State {
    kWaiting,  ///< For its system's data or truth, or for its search.
    kReady,
    kTaken,  ///< By a worker of this job or of another.
    kFinished,
    kFailed,  ///< Itself, or what it waited for.
  };

  /// Task i, for i below `systems`, makes the data of system i. Their truths follow, unless the
  /// cells need none.
  Scheduler(int systems, std::vector<StudyShape> studies, bool has_truths = true);

  /// Takes the ready task that should start first: data, a truth, and then the longest cell. While
  /// cells are ready, truths get only every other worker.
  std::optional<int> take();
  /// The cell has gone as far as it can without its system's truth.
  void defer(int id);
  /// The task's worker died or was stopped.
  void put_back(int id);
  /// A stalled worker may report a task that has since been put back or settled. The first report
  /// counts.
  void finish(int id, Standing standing = {});
  void fail(int id);

  /// The tasks whose wait has ended, well or badly, since the last call.
  std::vector<int> take_news();

  const Task& task(int id) const { return tasks_[id]; }
  State state(int id) const { return states_[id]; }
  int size() const { return static_cast<int>(tasks_.size()); }
  int cells() const { return size() - first_cell_; }
  int settled_cells() const { return settled_cells_; }
  bool has_truth(int system) const { return state(truth_of(system)) == State::kFinished; }
  bool done() const { return unsettled_ == 0; }

 private:
  /// The rung that is under way.
  struct Search {
    int first_task;
    int tasks;
    int undecided;
    std::vector<Standing> standings;
  };

  std::pair<double, int> priority(int id) const;
  int truth_of(int system) const { return first_cell_ - systems_ + system; }
  void set_state(int id, State state);
  /// Starts the cells that have waited for `task`, or fails all that cannot do without it.
  void settle_system(const Task& task, bool possible);
  void end_wait(int id, bool possible);
  void settle(int id, State state, Standing standing);

  int systems_, first_cell_;
  std::vector<StudyShape> studies_;
  std::vector<Search> searches_;
  std::vector<Task> tasks_;
  std::vector<State> states_;
  std::set<std::pair<double, int>> ready_;  ///< But for the truths.
  std::set<int> ready_truths_;
  int taken_truths_ = 0, taken_cells_ = 0, settled_cells_ = 0;
  std::vector<int> news_;
  int unsettled_ = 0;
};

}  // namespace nearflow
