// A structural time series: a linear state that noise drives, seen directly and through waves.
// Linear noise, spectral lines, a trend and a noisy cycle are all of this form.
#pragma once

#include <functional>

#include "core/matrix.hpp"
#include "core/record.hpp"
#include "core/series.hpp"

namespace nearflow {

/// z' = transition z + process_noise e, for normal draws e. In standard deviations, the columns are
/// direct z + exp(size . z) amplitudes [cos(angles z), sin(angles z)].
struct Structural {
  /// A state of `n` numbers that stays as it is, and has no effect.
  Structural(int n, Scaling of_columns);

  Eigen::MatrixXd transition, process_noise, direct, angles, amplitudes;
  Eigen::MatrixXd size;  ///< One row.
  Scaling scaling;
  /// A static function of a standardised column, if there is one. It is not stored.
  std::function<double(double value, int column)> bend = {};

  /// What `amplitudes` multiplies, for states that are columns.
  Eigen::MatrixXd waves(const Eigen::MatrixXd& states) const;
  /// In the data's own units.
  Points observe(const Eigen::MatrixXd& states) const;
  /// The next `steps` observations of one start after another. `noise` scales the process noise.
  Points run(const Points& starts, int steps, double noise, Random random) const;

  Record to_record() const;
  /// Throws StorageError.
  static Structural from_record(const Record& record, std::size_t n, std::size_t columns);
};

}  // namespace nearflow
