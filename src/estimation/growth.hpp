// Lyapunov exponents along cleaned data, from any model's defects.
#pragma once

#include <functional>

#include "core/series.hpp"
#include "estimation/banded.hpp"

namespace nearflow {

struct GrowthSpec {
  int outputs = 1;
  int count = 1;     ///< Of the tangent frame's vectors.
  int aligning = 0;  ///< The first steps of each run, which only turn the frame.
  /// A flow's velocity at each state. The first vector is then held to it, and its growth is zero,
  /// since noise would trade growth between it and its neighbours.
  const Points* velocities = nullptr;
  /// Sees the frame at each state that it reaches.
  std::function<void(int state, const Eigen::MatrixXd& frame)> visit = {};
};

/// The logarithm of each vector's growth in each step, by Benettin's method. `a` has a defect for
/// each sample of `states` that has a whole window before it.
Points growth_along(const Defects& a, const Series& states, const GrowthSpec& spec);

/// A flow's linearisation along some runs.
struct TangentFlow {
  /// For each step, Magnus's exponent: its length times the mean Jacobian, row-major.
  Points exponents;
  std::vector<double> lengths;
  std::vector<bool> starts_run;

  /// From the Jacobians at a step's start, middle and end.
  void add(double length, bool is_first, const RowMatrix& early, const RowMatrix& middle,
           const RowMatrix& late);
};

/// The growth rates in each step, weighted by its length, after the time `aligning` of each run. A
/// rule of collocation would cap the fast ones.
Points rates_of_flow(const TangentFlow& flow, double aligning);

}  // namespace nearflow
