// Short pieces of orbits with their derivatives, side by side.
#pragma once

#include "core/linear_algebra.hpp"
#include "dynamics/flow.hpp"

namespace nearflow {

struct Transported {
  Points ends;                               ///< NaN for one that escapes.
  std::vector<Eigen::MatrixXd> derivatives;  ///< Of each end, in some coordinates of its start.
};

Transported transport(const Dynamics& field, const Points& starts, double time,
                      const std::vector<int>& coordinates);

/// So precise that Newton's method converges on it.
FlowSpec exact_flow(int stops, double interval);

}  // namespace nearflow
