// Sparse identification of equations, from a library of terms to a judged result.
#pragma once

#include "discovery/fitted_field.hpp"
#include "discovery/terms_problem.hpp"

namespace nearflow {

// These throw SettingError.

/// The terms that explain the data best, and whether they are enough.
FittedField find_terms(const TermsProblem& problem, const Executor& executor);

/// For a map with lags and inputs: the terms that forecast the next row best and, unless those
/// explain the data, the terms whose free run follows it best.
std::vector<FittedField> find_lagged_terms(const TermsProblem& problem, const Executor& executor);

}  // namespace nearflow
