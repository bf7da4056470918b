// The measurement noise and the process noise, and their update.
#include "estimation/noise.hpp"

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

void NoiseUpdate::apply(const NoiseRatios& ratios, Noise& noise) {
  last.resize(noise.outputs(), {0, 2});
  const auto factor = [&](double step) {
    return std::exp(std::clamp(step, -most_step, most_step));
  };
  for (int c = 0; c < noise.outputs(); ++c) {
    double& measurement = noise.measurement[c];
    double& process = noise.process[c];
    const double common = noise.is_known ? 0 : std::log(ratios.measurement[c] + 1e-300) / 2;
    const double own = std::log(ratios.process[c] + 1e-300) / 2;
    auto& [apart, gain] = last[c];
    gain = apart * (own - common) < 0 ? std::max(1.0, gain / 4) : std::min(most_gain, 2 * gain);
    apart = own - common;
    const double more = (gain - 1) * apart;
    const bool is_process_larger = !noise.is_known && process > measurement;
    measurement =
        std::max(noise.least[c], measurement * factor(common - (is_process_larger ? more : 0)));
    if (!noise.holds_process) process *= factor(own + (is_process_larger ? 0 : more));
    // The last limit only stops a runaway.
    process = std::min({process, noise.most_share * measurement, 1e7 * noise.least[c]});
    process = std::max(c < noise.exact_outputs ? 0 : process, noise.least_process(c));
  }
}

}  // namespace nearflow
