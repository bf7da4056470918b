#pragma once

#include "config/schema.hpp"

namespace nearflow {

/// One method on one dataset. Its candidates are searched with the first seed, and the winner is
/// trained with the others.
struct Study {
  std::string system;
  double noise = 0;
  std::string method;
  std::vector<int> seeds;
  Settings settings;  ///< "selection", and the keys under "model", "train" and "method".
  std::map<std::string, std::vector<Value>> searched;

  int candidates() const;
  int cells() const { return candidates() + static_cast<int>(seeds.size()) - 1; }
  /// `settings` with a candidate's choices.
  Settings settings_for(int candidate) const;
  TrainingSettings training(int candidate) const;
  /// The choices that name a candidate, under the keys that a job gives them.
  Settings hyperparameters(int candidate) const;
  /// Without a candidate, it names a cell that awaits the search.
  std::string cell_id(std::optional<int> candidate, int seed) const;
  /// The score that decides the search.
  std::string selection_score() const;
};

/// A setting that differs from what a run folder's results were made with.
struct PlanConflict : SettingError {
  PlanConflict(std::string setting, std::string problem, std::string system_name,
               std::string method_name)
      : SettingError(std::move(setting), std::move(problem)),
        system(std::move(system_name)),
        method(std::move(method_name)) {}
  std::string system;
  std::string method;  ///< Empty for a setting of the system.
};

/// A job with everything resolved.
struct Plan {
  /// By name: the keys under "system", "data" and "evaluate".
  std::map<std::string, Settings> systems;
  std::vector<Study> studies;

  int cells() const;
  Settings cell_settings(const Study& study, int candidate) const;
  Config cell_config(const Study& study, int candidate) const;
  /// Rough core-seconds, for ordering cells and for telling the time left.
  double training_cost(const Study& study, int candidate) const;
  double scoring_cost(const std::string& system) const;
  double cell_cost(const Study& study, int candidate) const {
    return training_cost(study, candidate) + scoring_cost(study.system);
  }

  /// Adds the systems, studies and seeds of `other`. Throws PlanConflict where that would mix
  /// unlike results.
  void extend(const Plan& other);

  std::string to_json() const;
  static Plan from_json(const std::string& text);
};

}  // namespace nearflow
