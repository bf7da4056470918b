// Whether process noise drives some equations, and the diffusion that it has.
#pragma once

#include "discovery/diffusion_fit.hpp"
#include "discovery/fitted_field.hpp"

namespace nearflow {

/// The filter sees at most so many values.
inline constexpr double kMostFilteredValues = 120e3;

/// Writes out the drift that has some of its possible weights, and gives their units.
using DriftWriter =
    std::function<std::pair<FoundEquations, Eigen::VectorXd>(const std::vector<int>&)>;

/// Nothing unless the data shows that noise drives these equations.
std::optional<DriftAndDiffusion> find_diffusion(const DiffusionProblem& problem,
                                                const DriftWriter& write, const Executor& executor);

/// The measurement's noise that a model's variances come to.
Noise measurement_noise(const StochasticModel& model);

}  // namespace nearflow
