#pragma once

#include <string>

#include "experiment/lab.hpp"

namespace nearflow {

struct SweepOptions {
  std::string backend = "auto";
  int threads = 0;  ///< Of this process. 0 takes its fair share of the cores.
  int ranks_per_cell = 1;
  bool retry_failed = false;
  double checkpoint_seconds = 30;
  double heartbeat_timeout = 60;
};

/// Runs what is left of `plan` in the folder, and gathers the archive. Every rank calls it.
/// Returns false after a clean stop. Throws InputError before anything is written, PlanConflict as
/// RunFolder::accept does, or StorageError; then the other ranks throw too.
bool run_sweep(const RunFolder& folder, const Plan& plan, const SweepOptions& options, Lab& lab,
               const World& world);

}  // namespace nearflow
