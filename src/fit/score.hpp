// The one score by which all candidates are compared. docs/fit-method.md defines it.
#pragma once

#include "fit/candidate.hpp"

namespace nearflow {

/// On forecasts from the same rows as every other candidate's, at leads that double from a quarter
/// of a time scale.
Score score_forecasts(const Problem& problem, const Candidate& candidate, const Executor& executor);

/// The errors are those of a few cycles, or of a Lyapunov time by the `largest` exponent, whichever
/// is longer. It has a horizon only if the candidate has cleaned the rows.
HeldOut measure_held_out(const Problem& problem, const Candidate& candidate, double largest,
                         const Executor& executor);

}  // namespace nearflow
