// Process noise with a short memory, as a hidden Ornstein-Uhlenbeck process for each variable.
#pragma once

#include "discovery/find_diffusion.hpp"

namespace nearflow {

/// A problem under white noise, restated. The memory is one more weight, which all variables share.
struct ColouredNoise {
  ColouredNoise(const DiffusionProblem& white, const DriftWriter& write_white);

  DiffusionProblem problem;
  DriftWriter write;
};

}  // namespace nearflow
