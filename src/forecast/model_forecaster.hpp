// Forecasts by a stored flow or map.
#pragma once

#include "estimation/noise.hpp"
#include "forecast/column_forecaster.hpp"

namespace nearflow {

class ModelForecaster : public ColumnForecaster {
 public:
  Record save(const AnalysisState& last) const override;
  AnalysisState load(const Record& record) override;

  std::vector<int> shown;             ///< The coordinates that are the data's columns.
  int lag = 0;                        ///< The steps until those reach the end of the data.
  std::vector<double> process_noise;  ///< Of each coordinate, in one step.
  Noise noise;                        ///< As the fit has left it.
  /// From the posterior of its equations' parameters, in the order of their names.
  Points draws;
  int substeps = 0;  ///< Of a flow of equations, from one row to the next. Zero if it is not known.
  /// The samples in the state of a map of terms. With more than one, each has the next row's
  /// inputs.
  int lags = 1;

 protected:
  Points run(Points states, const std::vector<AnalysisState>& starts,
             const std::vector<Points>& inputs, int steps, Random& random,
             const Executor& executor) const override;
};

}  // namespace nearflow
