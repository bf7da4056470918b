// A recording as equations see it.
#pragma once

#include "assimilation/find_terms.hpp"
#include "fit/problem.hpp"

namespace nearflow {

/// The columns and then the inputs, as identifiers.
std::vector<std::string> channel_names(const Measurements& rows);

/// The grid's columns at the `places` of their variables, then its inputs, and then any time.
/// Angles go on past a whole turn.
Series coordinates_of(const Measurements& grid, const std::vector<int>& places,
                      const Equations& system);

/// The grid's columns, and then the inputs of the row after each.
Series with_next_inputs(const Measurements& grid);

/// The user's, or else one that grows.
LibrarySpec library_of(const Measurements& rows, const FitPlan& plan);

/// A search over the recording's own columns and inputs, of which `rows` has one sample for each.
TermsProblem terms_problem(const Problem& problem, Series rows);

/// Such as "a flow with 7 terms".
std::string described(const FoundEquations& found, int substeps);

}  // namespace nearflow
