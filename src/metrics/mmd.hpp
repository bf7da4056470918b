// The maximum mean discrepancy between a model's attractor and the true one.
#pragma once

#include "metrics/truth.hpp"

namespace nearflow {

struct MmdEstimates {
  double biased;
  double printed;
};

/// MMD^2 between equally many points. The points of x that are NaN lie infinitely far from the
/// others, and together unless `scattered`. Only then is losing all of them the worst score.
/// `within_y` is the back end's kernel sum within y.
MmdEstimates estimate_mmd(Backend& backend, const MmdKernel& kernel, const Points& x,
                          const Points& y, double within_y, bool scattered = false);

/// Evolves two samples of the true attractor: one for models to follow, and one for the baseline.
void prepare_mmd(const System& system, const Config& config, Backend& backend,
                 const Executor& executor, Truth& truth);

}  // namespace nearflow
