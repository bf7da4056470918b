#pragma once

#include "assimilation/fitted_field.hpp"
#include "assimilation/term_library.hpp"

namespace nearflow {

struct TermsProblem {
  Observations rows;
  /// Identifiers. A map with lags has a variable for each number of its window but the last inputs.
  std::vector<std::string> variables, inputs;
  LibrarySpec library;
  double period = 0;               ///< The time scale, in rows.
  std::vector<double> noise = {};  ///< Standardised. Empty unless it is known.
  double most_work = INFINITY;     ///< As JointEstimator counts it.
  /// The search sees at most so many. Its result is then fitted to all of them.
  double most_values = 120e3;
  TermsForm form = {};
  /// Whether the variables are arbitrary mixtures, in which no equations are sparse.
  bool is_rotated = false;
  /// Whether the terms only serve FittedField::with_diffusion, so that one search is enough.
  bool seeks_noise = false;

  int outputs() const { return rows.series.points.dimension - static_cast<int>(inputs.size()); }
};

// These throw SettingError.

/// The terms that explain the data best, and whether they are enough.
FittedField find_terms(const TermsProblem& problem, const Executor& executor);

/// For a map with lags and inputs: the terms that forecast the next row best and, unless those
/// explain the data, the terms whose free run follows it best.
std::vector<FittedField> find_lagged_terms(const TermsProblem& problem, const Executor& executor);

}  // namespace nearflow
