#pragma once

#include "config/layers.hpp"
#include "core/executor.hpp"
#include "experiment/plan.hpp"

namespace nearflow {

/// A job file, checked and resolved. Everything here throws InputError with file, line and cause.
class Job {
 public:
  /// `path` is a TOML job, or a plan that `submit` froze, which ends in ".json".
  Job(const Path& path, const std::vector<std::string>& overrides);

  const Plan& plan() const { return plan_; }
  /// The keys under "run". They do not change results, so a run folder does not remember them.
  const Settings& run_settings() const { return run_; }

  /// Generates each system's data, to refuse what cannot work on it.
  void try_on_data(const Executor& executor) const;

  /// Refuses a setting that does not agree with a run folder.
  [[noreturn]] void refuse(const PlanConflict& conflict) const;

 private:
  void add_system(const Layers& layers, const Source& system, const std::vector<double>& noise,
                  const std::vector<int>& seeds);

  Plan plan_;
  Settings run_;
  std::map<std::pair<std::string, std::string>, Resolved> origins_;  ///< By system and method.
};

/// The resolved settings of one system and method, outside any job.
Resolved resolve_system(const std::string& reference, const std::string& method,
                        const std::vector<std::string>& overrides);

}  // namespace nearflow
