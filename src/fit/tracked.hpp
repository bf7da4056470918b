#pragma once

#include "fit/candidate.hpp"
#include "fit/stored_fit.hpp"
#include "models/structural.hpp"

namespace nearflow {

/// A structural model's states at each of some means of the rows, as columns.
struct Tracked {
  int factor = 1;
  Eigen::MatrixXd filtered;  ///< From the samples up to each.
  Eigen::MatrixXd smoothed;  ///< From all of them.
  Eigen::MatrixXd root;      ///< Of the last state's covariance.
};

/// Fits how the columns depend on the waves and on the state's entries `seen`, and gives the model
/// its cleaned rows, noise and forecasts. The samples count by their `weights`.
Candidate tracked_candidate(const Problem& problem, Structural model, const std::vector<int>& seen,
                            Tracked states, Eigen::VectorXd weights);

/// The standardised means of other rows, as a stored rival sees them. Throws InputError if they are
/// too few.
Series means_for_rival(const Forecaster& forecaster, const Measurements& grid);

/// Gives `followed` its launch after the states of the last run's means.
void launch_rival(const Series& rows, const Eigen::MatrixXd& states, const RowMatrix& root,
                  Followed& followed);

}  // namespace nearflow
