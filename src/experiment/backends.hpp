#pragma once

#include <set>

#include "kernels/backend.hpp"
#include "queue/workload.hpp"

namespace nearflow {

/// The seconds of a gradient at the paper's sizes and tolerances, for vanilla, dyslim or
/// neighborhood.
double time_gradient(Backend& backend, const std::string& method);

/// Gives all the workers of a process the same kind of back end.
class BackendChooser {
 public:
  using Stopwatch = std::function<double(Backend& backend, const std::string& method)>;

  /// `name` is cpu, cuda, reference, or auto, which takes what the run folder began with, and in a
  /// new one the faster.
  BackendChooser(std::string name, const Path& run_folder, Stopwatch time = time_gradient);

  /// Throws InputError if it cannot be had.
  Device take(Seat seat, const Executor& executor);

 private:
  Device settle_on_cpu(const std::string& reason, const Executor& executor);

  std::string name_, reason_;
  Stopwatch time_;
  std::set<int> checked_gpus_;
};

}  // namespace nearflow
