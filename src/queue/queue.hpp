// Runs a workload's tasks over the ranks and their threads.
#pragma once

#include "queue/workload.hpp"

namespace nearflow {

struct QueueOptions {
  int threads = 0;  ///< Of this process. 0 takes its fair share of the cores.
  int ranks_per_cell = 1;
  bool retry_failed = false;
  double heartbeat_timeout = kUsualHeartbeatTimeout;
};

/// Runs the tasks that are left, and gathers their results. Every rank calls it. Returns false
/// after a clean stop. Throws InputError before anything is written, what Workload::open throws, or
/// StorageError; then the other ranks throw too.
bool run_queue(const Workload& work, const QueueOptions& options, const World& world);

}  // namespace nearflow
