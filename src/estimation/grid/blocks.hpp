// A movie of any size is cleaned in blocks that fit in memory, each with a margin that is dropped.
#pragma once

#include "estimation/grid/grid_model.hpp"

namespace nearflow {

/// From the data alone, by the law and the noises of `known`. Its deviance is infinite, and its
/// states are a filter's, if the law breaks down.
GridEstimate shadowed(const Movie& movie, const GridEstimate& known, bool adapts_noise,
                      const Executor& executor);

/// The same states for a whole movie. `memory` is as GridModel's, and `margin` is in rows.
Points clean_in_blocks(const Movie& movie, const GridEstimate& known, double memory, int margin,
                       const Executor& executor);

/// As GridModel::departures_at_end, from the last `past` rows of cleaned `states`.
Points departures_in_blocks(const Movie& movie, const Points& states, const GridEstimate& known,
                            double memory, int past, int count, const Executor& executor);

}  // namespace nearflow
