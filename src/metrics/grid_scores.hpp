// The scores that only a grid has.
#pragma once

#include "metrics/scoring.hpp"

namespace nearflow {

/// Adds the truth of a grid that is four times as long.
void prepare_large_grid(const Config& config, Backend& backend, const Executor& executor,
                        Truth& truth);
void score_large_grid(const Scoring& scoring, Record& scores);

/// The spatial power spectra of two ensembles, and the share of the true power by which they
/// differ.
void score_power(const Scoring& scoring, const Points& states, const Points& true_states,
                 Record& scores);

}  // namespace nearflow
