#pragma once

#include <vector>

#include "experiment/run_folder.hpp"
#include "queue/heartbeat.hpp"

namespace nearflow {

/// The scores that every cell has, as numbers or null.
const std::vector<std::string>& score_names();

/// The state of a plan's cells, from the run folder alone.
struct Survey {
  Survey(const RunFolder& folder, const Plan& plan);

  int count(const std::string& status) const;
  bool complete() const { return count("running") + count("pending") == 0; }

  /// An object for each cell, with the keys that docs/results.md lists.
  std::vector<Json> cells;
  /// Rough core-seconds of work that is not done.
  double cost_left = 0;
  /// How much of that the living jobs do in a second.
  double rate = 0;
  int living_jobs = 0;
};

}  // namespace nearflow
