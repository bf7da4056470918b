// The AdaBelief optimiser (Zhuang and others 2020).
#pragma once

#include <vector>

namespace nearflow {

/// AdaBelief (Zhuang et al., 2020), step for step as optax has it, or its Adam.
struct AdaBelief {
  struct Constants {
    double beta1 = 0.9;
    double beta2 = 0.999;
    double epsilon = 1e-16;  ///< Both outside the root and added into the second moment.
    bool is_adam = false;    ///< Its second moment is that of the gradient, without epsilon.
  };

  explicit AdaBelief(std::size_t parameters = 0) : mean(parameters), variance(parameters) {}

  /// Takes in a gradient, and returns the direction to descend by the learning rate.
  std::vector<double> direction(std::vector<double> gradient, const Constants& constants);

  std::vector<double> mean;
  std::vector<double> variance;
  int updates = 0;
};

}  // namespace nearflow
