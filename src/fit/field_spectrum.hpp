#pragma once

#include "assimilation/fitted_field.hpp"
#include "dynamics/lyapunov.hpp"

namespace nearflow {

/// The Lyapunov spectrum of fitted equations, with errors that hold those of the weights. It is
/// that of their free runs, unless those escape or disagree with the rates along the data.
Spectrum spectrum_of(const FittedField& fitted, double timescale, std::uint32_t seed,
                     const Executor& executor);

}  // namespace nearflow
