// What only the best candidate of a few columns needs: its cleaned rows, horizon and band.
#pragma once

#include "fit/fit.hpp"

namespace nearflow {

void finish_columns(const Problem& problem, Fit& fit, const Executor& executor);

}  // namespace nearflow
