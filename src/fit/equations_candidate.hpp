// Fitted equations as a candidate, with exponents over draws of their weights.
#pragma once

#include "discovery/fitted_field.hpp"
#include "fit/candidate.hpp"

namespace nearflow {

inline constexpr const char* kUnexplained = "the equations do not explain the data: ";

std::vector<std::string> warnings_of(const FoundEquations& found);

/// Fitted equations with their cleaned rows, exponents and forecasts. The data's columns are their
/// outputs `shown`. Terms that are not enough get nothing but their model.
Candidate field_candidate(const Problem& problem, const FittedField& fitted,
                          const std::vector<int>& shown, const Executor& executor);

/// Marks equations as not explaining the data, for this reason.
Candidate fallen_short(Candidate candidate, const std::string& shortfall);

}  // namespace nearflow
