// Empirical Wiener shrinkage of estimated states, mode by mode.
#pragma once

#include "signal/grid/movie.hpp"

namespace nearflow {

/// Takes out of estimated states the Fourier modes that hold little beside the estimate's own
/// error, of which `errors` is a draw. Left in, they would pass for slow dynamics, and bias the
/// damping.
void shrink_modes(Points& states, const Points& errors, const Grid& grid, const Executor& executor);

}  // namespace nearflow
