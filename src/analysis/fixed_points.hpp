// Fixed points by Newton's method, with the eigenvalues of their Jacobians.
#pragma once

#include <complex>

#include "dynamics/dynamics.hpp"

namespace nearflow {

struct FixedPoint {
  std::vector<double> state;
  /// Of the Jacobian, the most unstable first. For a map they are its multipliers.
  std::vector<std::complex<double>> eigenvalues;
  int unstable = 0;     ///< How many of those grow.
  double distance = 0;  ///< To the nearest of the given states.
};

/// In standard deviations. A model knows next to nothing this far from its data.
inline constexpr double kFarFromData = 1;

/// Those that Newton's method finds within a few standard deviations of some standardised states,
/// the nearest first.
std::vector<FixedPoint> find_fixed_points(const Dynamics& model, const Points& states,
                                          const Executor& executor);

}  // namespace nearflow
