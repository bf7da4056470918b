// The kinds of model that `fit` tries. A new one is a file in families/, and a line in the table.
#pragma once

#include "fit/candidate.hpp"
#include "fit/stored_fit.hpp"

namespace nearflow {

/// Both may be called from any thread.
struct FitProgress {
  /// Gets what is being done, and the share of it that is over.
  std::function<void(const std::string& stage, double done)> stage = [](auto&, auto) {};
  std::function<void(const Candidate&)> result = [](auto&) {};
};

/// The candidates so far, from which a dear family learns how far it is worth going.
struct Contest {
  const Problem& problem;
  const FitProgress& progress;
  std::vector<Candidate> candidates = {};  ///< Scored, and in the order of their families.

  /// Whether one leaves only noise, is regular or is driven by noise, and any `challenger` does not
  /// forecast clearly better.
  bool is_settled(const Candidate* challenger = nullptr) const;
  /// Whether a longer fit of this brief one could still change the answer.
  bool is_open_to(const Candidate& brief) const;
  /// Whether it would be preferred to every other so far.
  bool is_led_by(const Candidate& candidate) const;
};

struct Family {
  enum class Role {
    kModel,  ///< It has exponents that may be positive, and a model's file.
    kRival,  ///< A rival of chaos. It always takes part in the verdict.
    kNull,   ///< A rival that neither cleans nor is ever the result.
  };

  const char* kind;
  Role role;
  int cost;  ///< Families are fitted by rising cost, and those of one cost side by side.
  /// Gives any number of candidates, of which the best is kept. Throws InputError or SettingError.
  std::vector<Candidate> (*fit)(const Contest& contest, const Executor& executor);
  /// Cleans other rows with one of them. Throws InputError.
  Followed (*follow)(const StoredFit& fit, const Measurements& grid, const Executor& executor);
};

/// The simplest first.
const std::vector<Family>& families();
/// Those that a user may name.
std::vector<std::string> kinds_of_model();
/// Throws InputError if there is none.
const Family& family_of(const std::string& kind);
inline const Family& family_of(const Candidate& candidate) { return family_of(candidate.kind); }
inline bool is_rival(const Candidate& candidate) {
  return family_of(candidate).role != Family::Role::kModel;
}

/// Whether terms would be sought. Throws SettingError if they were asked for, and cannot be.
bool seeks_terms(const Recording& rows, const FitPlan& plan);
/// The variable that each column shows. Throws InputError.
std::vector<int> match_columns(const Measurements& rows, const SystemSettings& system);

}  // namespace nearflow
