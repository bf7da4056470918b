// What a series may be if it is not chaos. A cost is -2 log of the evidence for each value of a
// standardised series.
#pragma once

#include "core/matrix.hpp"
#include "core/series.hpp"

namespace nearflow {

struct Autoregression {
  double cost = INFINITY;
  /// A row for each output, and a column for a one and then for the past from its newest sample
  /// back.
  Eigen::MatrixXd weights;
  Eigen::MatrixXd covariance;  ///< Of what is new at each sample.
};

/// The best of order up to `skipped`, on the samples after that many. Columns from `outputs` on are
/// inputs.
Autoregression fit_autoregression(const Series& series, int outputs, int skipped);

/// Replaces a column by a monotonic function of it that is as nearly an autoregression as can be.
void unbend(Series& series, int column, int order);

/// A sum of spectral lines, which may be the harmonics of a cycle of a few samples.
struct Repetition {
  std::vector<double> frequencies;  ///< In radians for each sample.
  /// Whether they are distinct, and leave white noise or next to nothing. Chaos with one sharp peak
  /// leaves more.
  bool is_complete = false;
};

/// `values` are one standardised run, in which NaN is a missing value. Uneven ones have `times`, in
/// usual steps from the first, and if they are `sparse` may hide periods that are shorter than
/// those.
Repetition fit_repetition(const std::vector<double>& values, const std::vector<double>& times = {},
                          bool sparse = false);

}  // namespace nearflow
