// What a series may be if it is not chaos. A cost is -2 log of the evidence for each value of a
// standardised series.
#pragma once

#include "core/series.hpp"

namespace nearflow {

/// The cost of the best autoregression of order up to `skipped` on the samples after that many.
/// Columns from `outputs` on are inputs.
/// No output counts as predicted better than its `least_noise`, if that is given.
double autoregression_cost(const Series& series, int outputs, int skipped,
                           const std::vector<double>& least_noise = {});

/// The same, or that of an autoregression which a static function has bent, if that is less.
double linear_noise_cost(const Series& series, int outputs, int skipped,
                         const std::vector<double>& least_noise = {});

/// A sum of spectral lines, or a cycle of a few samples.
struct Repetition {
  double cost = 0;           ///< With white noise on it.
  double coloured_cost = 0;  ///< With an autoregression on it.
  double residual = 1;       ///< The root mean square of what it leaves.
};

/// In the cost of each value: by how much a repetition may fall short of another model.
inline constexpr double kMostLossOfRepetition = 0.1;

/// `whole` is one run, in which NaN is a missing value. Its first few thousand samples count.
Repetition fit_repetition(const Points& whole);

}  // namespace nearflow
