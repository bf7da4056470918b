// Tsitouras's Runge-Kutta pair and its discrete adjoint, in plain loops.
#pragma once

#include <Eigen/Core>
#include <array>
#include <functional>
#include <vector>

#include "kernels/tsit5.hpp"

namespace nearflow::reference {

using Matrix = Eigen::MatrixXd;
using Field = std::function<Matrix(const Matrix&)>;
/// Maps a state and the adjoint of its slope to the adjoint of the state.
using PullBack = std::function<Matrix(const Matrix&, const Matrix&)>;

/// One Tsit5 step with all its stages.
struct Step {
  Step(const Field& field, const Matrix& state, const Matrix& slope, double step_size);

  const Matrix& result() const { return states.back(); }
  Matrix error() const;
  Matrix interpolate(double theta) const;

  double size;
  std::array<Matrix, tsit5::kStages> states;
  std::array<Matrix, tsit5::kStages> slopes;
  std::vector<double> thetas;  ///< Where in this step samples were read.
};

struct Solution {
  std::vector<Matrix> samples;  ///< Fewer than asked for if the solve was given up.
  std::vector<Step> steps;      ///< The accepted steps, where they were to be kept.
};

struct Problem {
  Field field;
  int samples;
  double interval;
  Tolerances tolerances;
  std::function<bool(const Matrix&)> blew_up;
  bool keep_steps;
};

Solution solve(const Problem& problem, const Matrix& start);

/// Carries the samples' adjoints back through every accepted step.
/// Returns the adjoint of the start.
Matrix back_propagate(const Solution& solution, const std::vector<Matrix>& sample_adjoints,
                      const PullBack& pull_back);

}  // namespace nearflow::reference
