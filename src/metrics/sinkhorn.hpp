// The Sinkhorn divergence between two clouds of points.
#pragma once

#include "core/executor.hpp"
#include "core/points.hpp"

namespace nearflow {

/// The defaults are ott-jax's.
struct SinkhornSettings {
  double relative_epsilon = 0.05;  ///< Times the standard deviation of the cross costs.
  double threshold = 1e-3;
  int max_iterations = 2000;
};

/// The Sinkhorn divergence between uniform weights on x and y, for the squared Euclidean cost.
double sinkhorn_divergence(const Points& x, const Points& y, const SinkhornSettings& settings,
                           const Executor& executor);

}  // namespace nearflow
