// Linear noise in continuous time: a damped oscillator that white noise drives, measured with white
// noise. Its covariance is exp(-rate t) cos(frequency t), so a Kalman filter takes any steps.
#pragma once

#include <complex>
#include <vector>

namespace nearflow {

struct DampedOscillator {
  /// By maximum likelihood. The `values` are standardised, and NaN where they are missing. A time
  /// that is not after the one before starts a new run.
  static DampedOscillator fit(const std::vector<double>& times, const std::vector<double>& values);

  /// -2 log of the likelihood. `states` gets the mean after each value, whose real part is seen.
  double filter(const std::vector<double>& times, const std::vector<double>& values,
                std::vector<std::complex<double>>* states = nullptr) const;
  std::complex<double> turn(double time) const {
    return std::exp(std::complex(-rate * time, frequency * time));
  }

  double rate = 1, frequency = 0;
  double noise = 1;  ///< The measurement's variance over the oscillator's.
};

}  // namespace nearflow
