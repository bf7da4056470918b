// Forecasts from within the recording, each from a state that only its own past has cleaned.
#pragma once

#include "forecast/grid_forecaster.hpp"

namespace nearflow {

struct GridTrials {
  /// `states` are the cleaned rows of `movie`, which the errors are measured against.
  GridTrials(const GridForecaster& forecaster, const Movie& movie, const Points& states, int ahead,
             bool calibrates, const Executor& executor);

  /// At each lead, as shares of the variance. They are empty if the runs are too short.
  std::vector<double> missed;  ///< Of the cleaned rows, in the median over the forecasts.
                               /// Of the measured ones, less their noise, for each forecast.
  std::vector<std::vector<double>> missed_of_data;
  double inflation = 1;  ///< By which the ensemble must spread to match its errors.
};

}  // namespace nearflow
