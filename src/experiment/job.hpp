// From a job's file to the plan of its run folder.
#pragma once

#include "config/layers.hpp"
#include "experiment/recorded_system.hpp"

namespace nearflow {

/// A job file, checked and resolved. Everything here throws InputError with file, line and cause.
class Job {
 public:
  /// `path` is a TOML job, or a plan that `submit` froze, which ends in ".json".
  /// Recordings that `folder` has taken in are not parsed again. The systems that cannot be
  /// run are all named in one error or, with `skips_refused`, in warnings.
  Job(const Path& path, const std::vector<std::string>& overrides,
      const RunFolder* folder = nullptr, bool skips_refused = false);

  const Plan& plan() const { return plan_; }
  /// The keys under "run".
  const Settings& run_settings() const { return run_; }

  /// Makes the plan the one that `folder` will run, with the candidates that it has already. Throws
  /// as RunFolder::accept would, and writes nothing.
  void fit_into(const RunFolder& folder);

  /// Generates each system's data, to refuse what cannot work on it.
  void try_on_data(const Executor& executor);

  /// Adds the plan to `folder`, with the data of its recordings. Throws as RunFolder::accept does.
  void enter(const RunFolder& folder) const;

  /// Refuses a setting that does not agree with a run folder.
  [[noreturn]] void refuse(const PlanConflict& conflict) const;

 private:
  /// A system at one place on the axes.
  struct Variant {
    std::string name;
    Settings settings, place;
  };
  /// The studies of a system that can run on its data, and why the others cannot.
  struct Trial {
    std::set<const Study*> sound;
    std::set<std::string> refusals;
  };

  std::vector<Variant> variants_of(const Resolved& system, const Plan& stored,
                                   const RunFolder* folder);
  void add_studies(const Layers& layers, const Source& system, const Variant& variant,
                   const std::vector<double>& noise, const std::vector<int>& seeds);
  Trial try_system(const std::string& name, const Executor& executor) const;

  Path folder_;  ///< Of its file.
  bool skips_refused_;
  std::set<std::string> refusals_;
  Plan plan_;
  Settings run_;
  std::map<std::string, Truth> recorded_;
  std::map<std::pair<std::string, std::string>, Resolved> origins_;  ///< By system and method.
};

}  // namespace nearflow
