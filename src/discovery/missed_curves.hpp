// Whether what equations take for process noise is a sharp function of one variable, which they
// have missed.
#pragma once

#include "discovery/fitted_field.hpp"

namespace nearflow {

/// Rao's score test of a broken line in each channel, in every equation.
bool misses_a_curve(const FittedField& fitted);

}  // namespace nearflow
