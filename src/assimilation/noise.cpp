#include "assimilation/noise.hpp"

namespace nearflow {

double Noise::deviation(int c, double value) const {
  if (proportion.empty()) return measurement[c];
  const double square = (value - zero[c]) * (value - zero[c]) / (1 + zero[c] * zero[c]);
  return measurement[c] * std::sqrt(1 - proportion[c] + proportion[c] * square);
}

bool Noise::is_deterministic() const {
  constexpr double kNegligible = 30;
  for (int c = 0; c < outputs(); ++c) {
    if (process[c] > kNegligible * least_process(c)) return false;
  }
  return true;
}

std::vector<double> Noise::correlations() const {
  // Those of a moving average that cuts the autoregression short, so that C stays banded and
  // positive definite.
  constexpr int kLags = 3;
  std::vector<double> sums(memory == 0 ? 1 : kLags + 1);
  for (int lag = 0; lag < std::ssize(sums); ++lag) {
    for (int k = 0; k + lag <= kLags; ++k) sums[lag] += std::pow(memory, 2 * k + lag);
  }
  return sums;
}

}  // namespace nearflow
