// A structural time-series model as a candidate.
#pragma once

#include "fit/candidate.hpp"
#include "forecast/structural_forecaster.hpp"

namespace nearflow {

/// Fits how the columns depend on the waves and on the state's entries `seen`, and gives the model
/// its cleaned rows, noise and forecasts. The samples count by their `weights`.
Candidate tracked_candidate(const Problem& problem,
                            const std::shared_ptr<StructuralForecaster>& forecaster,
                            const std::vector<int>& seen, Tracked states,
                            const Eigen::VectorXd& weights);

}  // namespace nearflow
