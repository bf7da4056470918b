// One run of a measured system through its rows: freely, as in single shooting, or pulled towards
// the data by an extended Kalman filter.
#pragma once

#include "core/matrix.hpp"
#include "estimation/shooting/measured_system.hpp"
#include "signal/measurements.hpp"

namespace nearflow {

/// What a pass needs of the system's sizes.
struct Proportions {
  Eigen::VectorXd scales;  ///< Of each variable.
  Eigen::VectorXd floors;  ///< Below these, its values do not matter.
  /// Its standard deviations of process noise in a unit of time, at a level of one, and at the
  /// start.
  Eigen::VectorXd process, start;
};

struct Pass {
  enum class Detail { kValues, kGradients, kAll };

  Eigen::VectorXd parameters;
  /// The free starts, or else the whole state at the first row.
  Eigen::VectorXd starts;
  bool has_whole_state = false;
  Detail detail = Detail::kValues;
  double tolerance = 1e-6;
  double level = 0;  ///< Of the process noise. With any, the filter runs.
  const std::vector<ColumnNoise>* noise = nullptr;
  /// An earlier pass, whose gains it takes. Its gradients are exact for those.
  const struct Trajectory* frozen = nullptr;
  Random* random = nullptr;  ///< Draws the process noise, in place of the filter.
};

struct Trajectory {
  Trajectory() = default;
  Trajectory(const MeasuredSystem& system, const Proportions& sizes, const Measurements& rows,
             Range run, const Pass& pass);

  bool is_finite = false;
  std::vector<Reading> readings;  ///< For each row, each column.
  /// Of their means and spreads, in the parameters and then the free starts.
  RowMatrix gradients, spread_gradients;
  RowMatrix gains;
  double work = 0;
  bool was_stiff = false;

  // The rest is there with all detail.
  RowMatrix states, cleaned;  ///< At each row, from all of the run's data.
  /// At each row, from the data up to it: the state, its derivatives and the filter's covariance.
  RowMatrix filtered;
  std::vector<RowMatrix> sensitivities, covariances;
  Points path;  ///< The tapes' arguments at the start, and after each of the solver's steps.
};

}  // namespace nearflow
