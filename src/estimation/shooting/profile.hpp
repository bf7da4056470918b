// An interval from the profile likelihood (Venzon and Moolgavkar 1988; Raue and others 2009).
#pragma once

#include "estimation/shooting/shooting_fit.hpp"

namespace nearflow {

struct Profile {
  /// Some values of the unknown in rising order, with how far the least cost at each lies above the
  /// fit's.
  std::vector<std::pair<double, double>> rises;
  double low = NAN, high = NAN;            ///< NaN for a side that the data leaves open.
  std::optional<ShootingFit> better = {};  ///< A likelier fit that it has met.
};

/// The rise at which an interval holds 95%. Few values leave the noise itself in doubt.
double rise_of_interval(const ShootingFit& fit);

/// `covariance` is that of all unknowns.
Profile profile_of(const ShootingFit& fit, const Eigen::MatrixXd& covariance, int unknown);

}  // namespace nearflow
