// Covariant Lyapunov vectors by Ginelli's method (Ginelli and others 2007).
#pragma once

#include "analysis/transport.hpp"

namespace nearflow {

struct CovariantVectors {
  /// Along states that are `step` apart, of which it leaves out `margin` at each end. It has none
  /// if there are too few, or if the model escapes from one.
  CovariantVectors(const Dynamics& model, const Points& run, double step, int margin);

  /// At each state, between the spans of the first `unstable` vectors and the last `stable` ones.
  std::vector<double> angles(int unstable, int stable) const;

  Points states;
  std::vector<Eigen::MatrixXd> vectors;  ///< A unit column for each exponent, the largest first.
  Points growth;                         ///< The rate at which each grows, until the next state.
};

}  // namespace nearflow
