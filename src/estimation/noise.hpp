// The measurement noise and the process noise, and their update.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace nearflow {

/// Standard deviations, one for each output. Defect i belongs to output i % outputs, and later
/// channels are inputs, which are known exactly.
struct Noise {
  std::vector<double> measurement, process;
  std::vector<double> least = {};  ///< Of the measurement.
  bool is_known = false, holds_process = false;
  /// The measurement's noise is autoregressive with this coefficient. It is estimated unless it is
  /// exactly zero.
  double memory = 0;
  /// The limits of the process noise, as shares of the measurement's, which counts as at least
  /// `least_base` for the first. Below that, C would lose its digits.
  double least_share = 3e-3, least_base = 0, most_share = INFINITY;
  /// A missing value counts as seen where its state now is, with this noise. That only damps its
  /// steps.
  double stand_in = 0.5;
  /// The share of the measurement's variance that is proportional to the square of the signal, and
  /// the standardised value at which that vanishes. They are empty where there is none.
  std::vector<double> proportion = {}, zero = {};
  /// Between the outputs' process noises, row-major. Empty where there is none.
  std::vector<double> correlation = {};
  int exact_outputs =
      0;  ///< The first so many are definitions, which have the least process noise.

  /// Of the measurement, where an output has this value.
  double deviation(int c, double value) const;
  int outputs() const { return static_cast<int>(measurement.size()); }
  double least_process(int c) const { return least_share * std::max(measurement[c], least_base); }
  /// Whether the process noise is next to its least in every output.
  bool is_deterministic() const;
  /// The measurement's covariances at lags 0, 1, ..., over the variance that is new at each sample.
  std::vector<double> correlations() const;
};

/// For each output, the squares that a noise explains over those that it should.
struct NoiseRatios {
  std::vector<double> measurement, process;
};

/// MacKay's (1992) fixed point of the marginal likelihood, which scales each variance by its ratio.
struct NoiseUpdate {
  void apply(const NoiseRatios& ratios, Noise& noise);

  double most_step = 0.75;  ///< In the logarithm of a noise.
  /// The fixed point creeps as one noise vanishes beside the other. So the smaller one's steps are
  /// over-relaxed by up to this factor, until they turn.
  double most_gain = 1;
  std::vector<std::pair<double, double>> last = {};  ///< Each output's direction and gain.
};

}  // namespace nearflow
