// What delays, slow sensors and exposures add to a trajectory, by its local cubics.
#pragma once

#include "core/series.hpp"
#include "dynamics/law.hpp"

namespace nearflow {

/// The readings less the states, laid out like the states' numbers. The first `variables` are
/// measured, and even samples are `step` apart.
Eigen::VectorXd offsets_of(std::span<const Distortion> distortions, const Eigen::VectorXd& weights,
                           const Series& states, int variables, double step);

}  // namespace nearflow
