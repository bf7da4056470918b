// Curves of the drift and the diffusion, for figures.
#pragma once
#include "forecast/model_forecaster.hpp"

namespace nearflow {

/// For figures: the drift and the diffusion of equations, with two standard deviations, along each
/// variable while the others are at their medians. docs/formats.md lists the arrays. Equations
/// with inputs or a time have none.
Record drift_curves(const ModelForecaster& forecaster, const Points& states);

}  // namespace nearflow
