// Linear noise in continuous time, by a Kalman filter and a pattern search (Hooke and Jeeves 1961).
#include "estimation/damped_oscillator.hpp"

#include <algorithm>
#include <cmath>

#include "core/matrix.hpp"
#include "core/statistics.hpp"

namespace nearflow {

double DampedOscillator::filter(const std::vector<double>& times, const std::vector<double>& values,
                                std::vector<std::complex<double>>* states) const {
  Eigen::Vector2d mean = Eigen::Vector2d::Zero();
  Eigen::Matrix2d covariance = Eigen::Matrix2d::Identity();
  double squares = 1e-12;
  double logs = 0;
  double count = 0;
  for (std::size_t i = 0; i < times.size(); ++i) {
    const std::complex<double> z =
        i > 0 && times[i] > times[i - 1] ? turn(times[i] - times[i - 1]) : 0;
    const Eigen::Matrix2d step{{z.real(), -z.imag()}, {z.imag(), z.real()}};
    mean = step * mean;
    covariance =
        step * covariance * step.transpose() + (1 - std::norm(z)) * Eigen::Matrix2d::Identity();
    if (!std::isnan(values[i])) {
      const double variance = covariance(0, 0) + noise;
      const double innovation = values[i] - mean(0);
      const Eigen::Vector2d gain = covariance.col(0) / variance;
      mean += innovation * gain;
      covariance -= variance * gain * gain.transpose();
      squares += innovation * innovation / variance;
      logs += std::log(variance);
      ++count;
    }
    if (states != nullptr) states->emplace_back(mean(0), mean(1));
  }
  return count * std::log(squares) + logs;
}

DampedOscillator DampedOscillator::fit(const std::vector<double>& times,
                                       const std::vector<double>& values) {
  constexpr int kFitted = 3000, kOctaves = 8;
  const auto count = std::min<std::ptrdiff_t>(std::ssize(times), kFitted);
  const std::vector<double> when(times.begin(), times.begin() + count);
  std::vector<double> steps(count);
  std::adjacent_difference(when.begin(), when.end(), steps.begin());
  const double fastest = 6 / std::abs(median(steps));
  DampedOscillator best;
  double least = INFINITY;
  const auto offer = [&](const DampedOscillator& own) {
    const double deviance = own.filter(when, values);
    if (!(deviance < least - 0.01)) return false;
    std::tie(best, least) = std::tie(own, deviance);
    return true;
  };
  for (int k = 0; k < 4 * kOctaves; ++k) {
    const double frequency = fastest * std::exp2(-k / 4.0);
    offer({frequency / 6, frequency, 0.1});
    if (k % 4 == 0) offer({frequency, 0, 0.1});
  }
  for (int halvings = 0; halvings < 6; ++halvings) {
    const double stride = std::ldexp(1.0, -halvings);
    for (int round = 0, has_moved = 1; round < 10 && std::exchange(has_moved, 0) != 0; ++round) {
      for (const double own : {stride, -stride}) {
        has_moved += offer({best.rate * std::exp(own), best.frequency, best.noise}) ? 1 : 0;
        has_moved += offer({best.rate, best.frequency + own * best.rate, best.noise}) ? 1 : 0;
        has_moved += offer({best.rate, best.frequency, best.noise * std::exp(own)}) ? 1 : 0;
      }
    }
  }
  return best;
}

}  // namespace nearflow
