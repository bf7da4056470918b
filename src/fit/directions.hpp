// Who drives whom, where each column is all that is seen of a subsystem.
#pragma once

#include "fit/fit.hpp"

namespace nearflow {

/// Replaces the fit's links.
void add_directions(const Problem& problem, Fit& fit, const Executor& executor);

}  // namespace nearflow
