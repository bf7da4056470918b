// The studies and cells of a job, and which of them win a search.
#pragma once

#include <set>

#include "config/schema.hpp"
#include "io/json.hpp"
#include "queue/scheduler.hpp"

namespace nearflow {

/// One method on one dataset. Its candidates are searched with the first seed, and the winner is
/// trained with the others.
struct Study {
  std::string system;
  double noise = 0;
  std::string method;
  std::vector<int> seeds;
  Settings settings;  ///< "selection", "search", and the keys under "model", "train" and "method".
  std::map<std::string, std::vector<Value>> searched;
  /// The values that keys had before they were searched. Cells with those keep their earlier ids.
  Settings unnamed = {};
  std::string folder = {};  ///< Where a user's command runs.

  const MethodInfo& info() const;
  /// Empty for a built-in method.
  std::vector<std::string> command() const;
  int candidates() const;
  bool keeps_all() const;
  bool has_checkpoints() const;
  int cells() const {
    return candidates() + (static_cast<int>(seeds.size()) - 1) * (keeps_all() ? candidates() : 1);
  }
  /// Those of a halving search that end before training does.
  int rungs() const;
  /// The step at which a rung ends. Zero for the last, which ends with training.
  int step_of(int candidate, int rung) const;
  /// `settings` with a candidate's choices.
  Settings settings_for(int candidate) const;
  TrainingSettings training(int candidate) const;
  /// The choices that name a candidate, under the keys that a job gives them.
  Settings hyperparameters(int candidate) const;
  /// Without a candidate, it names a cell that awaits the search.
  std::string cell_id(std::optional<int> candidate, int seed) const;
  /// How a cell with this summary stands in the search.
  Standing standing(const Json& summary) const;

  /// Whether a release that did not know the key began this study.
  bool predates(const std::string& key) const;
  /// Takes in further values of searched keys. A key that is newer than the study stays unset, so
  /// that its cells go on as they began. Throws PlanConflict for any other change.
  void grow(const Study& asked);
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

/// Such as "_length-150", for the name of a folder.
std::string name_of_choices(const Settings& choices);

/// The keys under "system", "data" and "evaluate".
Settings settings_of_system(const Settings& all);
Settings keys_under(const Settings& settings, std::initializer_list<const char*> prefixes);

/// A job with everything resolved.
struct Plan {
  /// The keys under "system", "data" and "evaluate". A system is here once for each place on the
  /// axes, which is then a part of its name.
  std::map<std::string, Settings> systems;
  std::map<std::string, Settings> places;  ///< Of those that are on any axis.
  std::vector<Study> studies;
  /// The systems whose keys under "evaluate" have changed since their first cell.
  std::set<std::string> rescored;

  /// Names those keys' present values. Empty while they have not changed.
  std::string evaluation(const std::string& system) const;
  /// The same for a system's truth. A recording's does not depend on them.
  std::string evaluation_of_truth(const std::string& system) const {
    return systems.at(system).has("system.recordings") ? "" : evaluation(system);
  }
  bool has_same_evaluation(const std::string& system, const Settings& other) const;

  int cells() const;
  Settings cell_settings(const Study& study, int candidate) const;
  Config cell_config(const Study& study, int candidate) const;
  /// The values that a network takes of a system's state, and the ring that they lie on, if any.
  std::pair<int, Grid> states_of(const std::string& system) const;
  /// Rough core-seconds, for ordering cells and for telling the time left.
  double training_cost(const Study& study, int candidate) const;
  double scoring_cost(const std::string& system) const;
  double cell_cost(const Study& study, int candidate) const {
    return training_cost(study, candidate) + scoring_cost(study.system);
  }

  /// Adds the systems, studies, searched values and seeds of `other`, and takes its keys under
  /// "evaluate". Throws PlanConflict where that would mix
  /// unlike results.
  void extend(const Plan& other);
  /// This plan's studies and seeds, with all the candidates that they have once `stored` is
  /// extended.
  Plan within(Plan stored) const;

  std::string to_json() const;
  static Plan from_json(const std::string& text);
};

}  // namespace nearflow
