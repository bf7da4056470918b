// A delay map whose weights and noises are known, along some rows.
#pragma once

#include "estimation/delay_defects.hpp"
#include "forecast/map_view.hpp"
#include "forecast/model_forecaster.hpp"

namespace nearflow {

inline constexpr int kIterationsOfCleaning = 16;

class MapForecaster : public ModelForecaster {
 protected:
  Assimilation follow(const Measurements& grid, const Executor& executor) const override;
};

/// The states of `data`, under the weights and the noises of `fitted`.
JointEstimate smooth_with_map(const DelayShape& shape, const JointEstimate& fitted,
                              const Series& data, int iterations, const Executor& executor);

/// The noises of all rows, the held-out ones too. Those of a fit are too small for rows that it has
/// not seen, and a smoother that trusts a map too far loses the data.
Noise noise_on_all_rows(const MapView& view, const DelayShape& shape, JointEstimate fitted,
                        const Executor& executor);

/// From each run of `rows`, which has the columns and then the inputs.
std::vector<AnalysisState> analyses_of_map(const MapView& view, const DelayShape& shape,
                                           const JointEstimate& fitted, const Series& rows,
                                           bool uncertain, const Executor& executor);

}  // namespace nearflow
