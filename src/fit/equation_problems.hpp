// A recording as equations see it.
#pragma once

#include "discovery/find_terms.hpp"
#include "fit/problem.hpp"
#include "forecast/equations_forecaster.hpp"

namespace nearflow {

/// The columns and then the inputs, as identifiers.
std::vector<std::string> channel_names(const Measurements& rows);

/// The user's, or else one that grows.
LibrarySpec library_of(const Measurements& rows, const FitPlan& plan);

/// A search over the recording's own columns and inputs, of which `rows` has one sample for each.
TermsProblem terms_problem(const Problem& problem, Series rows);

/// Such as "a flow with 7 terms".
std::string described(const FoundEquations& found, int substeps);

}  // namespace nearflow
