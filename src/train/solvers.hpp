// Models of a cell that come from `fit`'s own searches, and from no training loop.
#pragma once

#include "signal/grid/movie.hpp"
#include "train/method.hpp"

namespace nearflow {

/// As many of a grid's first training rows as a law needs, in the data's own units.
Movie movie_of(const TrainingData& data);

}  // namespace nearflow
