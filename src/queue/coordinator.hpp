#pragma once

#include <map>
#include <set>

#include "experiment/run_folder.hpp"
#include "queue/heartbeat.hpp"
#include "queue/mailbox.hpp"
#include "queue/progress.hpp"
#include "queue/scheduler.hpp"

namespace nearflow {

/// The scheduler for a plan. Systems are numbered in the order of their names.
Scheduler schedule(const Plan& plan);

/// Rank 0's loop. It feeds the scheduler what the run folder shows, claims the tasks that the
/// scheduler picks, and sends them to workers.
class Coordinator {
 public:
  Coordinator(const RunFolder& run, const Plan& plan, Heartbeat& heartbeat, Mailbox& mailbox,
              std::vector<int> workers, bool retry_failed);

  /// Returns when every task is settled, here or by another job, and then true; or after a clean
  /// stop. Workers are dismissed either way. Throws StorageError if the folder cannot be used.
  bool run();

 private:
  using Clock = std::chrono::steady_clock;

  struct Running {
    int task;
    std::optional<int> first_step;
    int step = 0;
  };

  const Study& study(int id) const { return plan_.studies[scheduler_.task(id).study]; }
  std::string name(int id) const;
  TaskFolder folder(int id) const;
  /// The part of a cell's cost that `steps` of its training make up.
  double cost_of_steps(int id, int steps) const;

  /// Tells the scheduler if the folder shows the task to be over, and returns whether it does.
  bool settle(int id, const TaskState& state, bool announce);
  void read_news();
  void assign_tasks();
  void check_other_jobs();
  void handle(const World::Message& message);
  void stop_workers();
  void publish_progress();

  const RunFolder& run_;
  const Plan& plan_;
  Heartbeat& heartbeat_;
  Mailbox& mailbox_;
  std::vector<std::string> systems_;
  Scheduler scheduler_;
  Progress progress_;

  std::vector<int> idle_;
  std::map<int, Running> running_;  ///< By worker.
  std::set<int> elsewhere_;         ///< Tasks that other jobs hold.
  bool retry_failed_;
  std::map<int, int> retried_claims_;  ///< For each task to retry, the claim that failed.
  bool stopping_ = false;
  std::string fatal_;

  int settled_cells_ = 0;
  double own_cost_ = 0;  ///< Of the work that this job's workers have ended.
  std::optional<Clock::time_point> first_cell_at_;
};

}  // namespace nearflow
