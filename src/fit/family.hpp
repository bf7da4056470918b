// The kinds of model that `fit` tries. A new one is a file in families/, and a line in the table.
#pragma once

#include "fit/contest.hpp"

namespace nearflow {

struct Fit;

struct Family {
  /// Gives any number of candidates, of which the best of each kind is kept. Throws InputError or
  /// SettingError.
  using Fitter = std::vector<Candidate>(const Contest& contest, const Executor& executor);

  const char* kind;
  Role role;
  /// Either may be null. First all families work side by side, knowing of no other. Then each has
  /// its turn, in which it learns from the others how far it is worth going.
  Fitter *alone, *in_turn;
  /// Gives a fit, whose best candidate is of this family, its cleaned rows and forecasts.
  void (*finish)(const Problem& problem, Fit& fit, const Executor& executor);
  /// Otherwise it stands aside where resampling would distort the data.
  bool takes_own_times = false;
};

// The simplest first.
const std::vector<Family>& families_of_columns();
/// Of more columns than a dense model can have.
const std::vector<Family>& families_of_many();
const std::vector<Family>& families_of_grids();
/// Those that a user may name.
std::vector<std::string> kinds_of_model();

/// Whether terms would be sought. Throws SettingError if they were asked for, and cannot be.
bool seeks_terms(const Recording& rows, const FitPlan& plan);
/// Which of the measurable_names each column is. Throws InputError or SettingError.
std::vector<int> match_columns(const Measurements& rows, const SystemSettings& system);

}  // namespace nearflow
