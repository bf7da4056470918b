// A worker's loop: it takes a task, runs it, and reports.
#pragma once

#include <atomic>
#include <thread>

#include "queue/mailbox.hpp"
#include "queue/workload.hpp"

namespace nearflow {

/// The threads of a process, shared out among those of its workers that compute on the host.
struct ThreadBudget {
  /// What cannot be shared evenly goes to the truths, since cells will wait for those.
  int share(bool is_truth) const {
    const int busy = std::max(1, busy_workers.load());
    return std::max(
        1, threads / busy +
               (is_truth && threads > busy ? threads % busy / std::max(1, truths.load()) : 0));
  }

  int threads = 1;
  std::atomic<int> busy_workers{0}, truths{0};
};

/// Runs the tasks that the coordinator sends. In a team, rank 0 has the mailbox and passes them on.
class Worker {
 public:
  Worker(const World& team, Mailbox& mailbox, ThreadBudget& budget, const Workload& work,
         WorkerSlot slot);

  const Device& device() const { return device_; }

  /// What decides the bits of this worker's results.
  Json environment() const;

  /// Returns when the coordinator dismisses it.
  void serve();

 private:
  Json next_order();
  /// Does one task, and returns what the coordinator must know of how it ended.
  Json perform(const Assignment& task);
  /// The worker's own thread also looks at its mailbox and its claim here.
  bool should_stop();
  void use_host(bool uses);
  void report_step(int step, double loss);
  void tell(const Json& message);

  using Clock = std::chrono::steady_clock;

  const World& team_;
  Mailbox& mailbox_;
  ThreadBudget& budget_;
  Executor executor_;
  const Workload& work_;
  int slot_;
  Device device_;

  std::thread::id own_thread_;
  const Assignment* task_ = nullptr;
  bool uses_host_ = false;
  std::atomic<bool> interruptible_{true};
  std::atomic<bool> told_to_stop_{false};
  std::atomic<bool> lost_claim_{false};
  Clock::time_point next_mail_check_;
  Clock::time_point next_claim_check_;
  Clock::time_point next_report_;
};

}  // namespace nearflow
