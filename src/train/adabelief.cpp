// The AdaBelief optimiser (Zhuang and others 2020).
#include "train/adabelief.hpp"

#include <cmath>

namespace nearflow {

std::vector<double> AdaBelief::direction(std::vector<double> gradient, const Constants& constants) {
  const auto [beta1, beta2, epsilon, is_adam] = constants;
  ++updates;
  const double mean_correction = 1 / (1 - std::pow(beta1, updates));
  const double variance_correction = 1 / (1 - std::pow(beta2, updates));
  for (std::size_t i = 0; i < gradient.size(); ++i) {
    mean[i] = beta1 * mean[i] + (1 - beta1) * gradient[i];
    const double surprise = gradient[i] - (is_adam ? 0 : mean[i]);
    variance[i] = beta2 * variance[i] + (1 - beta2) * surprise * surprise + (is_adam ? 0 : epsilon);
    gradient[i] =
        mean[i] * mean_correction / (std::sqrt(variance[i] * variance_correction) + epsilon);
  }
  return gradient;
}

}  // namespace nearflow
