// The state of a plan's cells, from the run folder alone.
#pragma once

#include "experiment/run_folder.hpp"
#include "metrics/scoring.hpp"

namespace nearflow {

/// The state of a plan's cells, from the run folder alone.
struct Survey {
  Survey(const RunFolder& folder, const Plan& plan);

  int count(const std::string& status) const;
  bool complete() const { return count("running") + count("pending") == 0; }

  /// An object for each cell, with the keys that docs/results.md lists.
  /// Of finished cells whose files were emptied or edited. They count as pending.
  std::vector<std::string> damage;
  std::vector<Json> cells;
  /// Rough core-seconds of work that is not done.
  double cost_left = 0;
  /// How much of that the living jobs do in a second.
  double rate = 0;
  int living_jobs = 0;
};

}  // namespace nearflow
