// Rank 0's loop between the scheduler, the run folder and the workers.
#pragma once

#include <map>
#include <set>

#include "queue/mailbox.hpp"
#include "queue/progress.hpp"
#include "queue/workload.hpp"

namespace nearflow {

/// Rank 0's loop. It feeds the scheduler what the run folder shows, claims the tasks that the
/// scheduler picks, and sends them to workers.
class Coordinator {
 public:
  Coordinator(const Workload& work, Heartbeat& heartbeat, Mailbox& mailbox,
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
    double loss = NAN;
  };

  std::string name(int id) const { return folder(id).path().filename(); }
  TaskFolder folder(int id) const { return work_.folder(scheduler_.task(id)); }
  double cost_of_steps(int id, int steps) const {
    return work_.cost_of_steps(scheduler_.task(id), steps);
  }

  /// Tells the scheduler if the folder shows the task to be over, and returns whether it does.
  bool settle(int id, const TaskState& state, bool announce);
  void read_news();
  void assign_tasks();
  void check_other_jobs();
  void handle(const World::Message& message);
  void stop_workers();
  void publish_progress();

  const Workload& work_;
  Heartbeat& heartbeat_;
  Mailbox& mailbox_;

  Scheduler scheduler_;
  Progress progress_;

  std::vector<int> idle_;
  std::map<int, Running> running_;  ///< By worker.
  std::set<int> deferred_;
  std::set<int> elsewhere_;  ///< Tasks that other jobs hold.
  int last_look_ = -1;       ///< Among those.
  bool retry_failed_;
  std::map<int, int> retried_claims_;  ///< For each task to retry, the claim that failed.
  bool stopping_ = false;
  std::string fatal_;

  double own_cost_ = 0;  ///< Of the work that this job's workers have ended.
  std::optional<Clock::time_point> first_cell_at_;
};

}  // namespace nearflow
