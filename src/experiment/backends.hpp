// Chooses the back end that a job's workers compute on.
#pragma once

#include <set>

#include "experiment/plan.hpp"
#include "kernels/backend.hpp"
#include "queue/workload.hpp"

namespace nearflow {

/// The sizes of a training step. The defaults are the paper's.
struct StepShape {
  NetworkShape network = {3};
  std::string loss = "vanilla";  ///< Or dyslim, or neighborhood.
  int batch = 2048, horizon = 10, neighbors = 32;
  double count = 1;  ///< Of such steps in a job.
};

/// The kinds of step that a plan's cells take, the most costly first.
std::vector<StepShape> steps_of(const Plan& plan);

/// The seconds of such a step's gradient.
double time_gradient(Backend& backend, const StepShape& step);

/// Gives all the workers of a process the same kind of back end.
class BackendChooser {
 public:
  using Steps = std::function<std::vector<StepShape>()>;
  using Stopwatch = std::function<double(Backend& backend, const StepShape& step)>;

  /// `name` is cpu, cuda, reference, or auto, which takes what the run folder began with, and in a
  /// new one the faster at `steps`. A GPU must pass a check of each network among those.
  BackendChooser(std::string name, const Path& run_folder, Steps steps,
                 Stopwatch time = time_gradient);

  /// Throws InputError if it cannot be had.
  Device take(WorkerSlot slot, const Executor& executor);

 private:
  /// Throws DeviceError with the reason if there is no GPU for this worker that can be trusted.
  Device take_gpu(WorkerSlot slot, const Executor& executor);
  double mean_seconds(Backend& backend) const;
  Device settle_on_cpu(const std::string& reason, const Executor& executor);

  std::string name_, reason_;
  Steps steps_;
  Stopwatch time_;
  std::set<int> checked_gpus_;
};

}  // namespace nearflow
