#pragma once

#include <functional>

#include "experiment/run_folder.hpp"
#include "kernels/backend.hpp"
#include "parallel/world.hpp"

namespace nearflow {

/// A claimed task, as the worker that runs it sees it.
struct Assignment {
  const RunFolder& run;
  const Plan& plan;
  std::string system;
  const Study* study;  ///< Null for the preparation of the system.
  int candidate;
  int seed;
  TaskFolder folder;
  int claim;

  const World& team;
  Backend& backend;
  const Executor& executor;
  /// What decides the bits of a result.
  Json environment;
  double checkpoint_seconds;

  /// Whether to stop, because of a signal, the coordinator or a lost claim.
  std::function<bool()> should_stop;
  /// While false, the executor does not throw Interrupted, so that a team stays in step.
  std::function<void(bool)> allow_interruption;
  std::function<void(int step)> report_step;
  std::function<void(const std::string&)> warn;

  std::string cell_id() const { return study->cell_id(candidate, seed); }
};

/// Does the work of tasks. Several threads may share one. Both functions commit their result, or
/// throw: Interrupted after a checkpoint, or whatever made the task fail.
class Lab {
 public:
  virtual ~Lab() = default;
  /// Only a team's rank 0 calls this.
  virtual void prepare_system(const Assignment& task) = 0;
  virtual void run_cell(const Assignment& task) = 0;
};

/// The lab that generates, trains and scores.
std::unique_ptr<Lab> make_lab();

}  // namespace nearflow
