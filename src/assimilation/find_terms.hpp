#pragma once

#include "assimilation/fitted_field.hpp"
#include "assimilation/term_library.hpp"

namespace nearflow {

struct TermsProblem {
  Observations rows;
  std::vector<std::string> variables, inputs;  ///< Identifiers.
  LibrarySpec library;
  double period = 0;               ///< The time scale, in rows.
  std::vector<double> noise = {};  ///< Standardised. Empty unless it is known.
  double most_work = INFINITY;     ///< As JointEstimator counts it.
  /// The search sees at most so many. Its result is then fitted to all of them.
  double most_values = 120e3;
};

/// The terms that explain the data best, and whether they are enough. Throws SettingError.
FittedField find_terms(const TermsProblem& problem, const Executor& executor);

}  // namespace nearflow
