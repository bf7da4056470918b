// Damped Gauss-Newton (Levenberg 1944, Marquardt 1963), for every least-squares problem of a fit.
#pragma once

#include <functional>
#include <optional>

#include "core/executor.hpp"
#include "core/linear_algebra.hpp"
#include "estimation/tuning.hpp"

namespace nearflow {

/// The Gauss-Newton step solves curvature step = descent.
struct NormalEquations {
  Eigen::MatrixXd curvature;  ///< Its lower triangle.
  Eigen::VectorXd descent;
  /// The diagonal that the damping multiplies. Without one it multiplies the curvature, which
  /// shortens the step as a line search does.
  Eigen::VectorXd metric = {};
};

/// The cost near some weights is |design w - target|^2, plus a constant.
struct QuadraticModel {
  /// Around `weights`. Nothing unless the curvature is positive definite.
  static std::optional<QuadraticModel> of(const NormalEquations& here,
                                          const Eigen::VectorXd& weights,
                                          const Eigen::MatrixXd& basis = {});
  /// An S whose S S' is the weights' covariance.
  Eigen::MatrixXd root() const { return inverse_of_upper(design); }
  /// From now on that weight's best value is this one, whatever the others are.
  void hold(Eigen::Index weight, double value);

  Eigen::MatrixXd design;
  Eigen::VectorXd target;
};

/// The minimiser knows its problem through these alone.
struct LeastSquares {
  /// At the present weights. Nothing if the problem has broken down.
  std::function<std::optional<NormalEquations>()> expand;
  /// Takes the step, and says so, if that lowers the cost. `damped` is the factor that gave it.
  std::function<bool(const Eigen::VectorXd& step, const Cholesky& damped)> try_step;
  /// Ends each iteration.
  std::function<bool(bool has_stepped)> has_converged;
};

/// The defaults are a backtracking line search.
struct DampingRule {
  int attempts = 4;
  double least = 1;  ///< After a step has failed.
  double rise = 4, fall = INFINITY;
};

enum class Stop { kConverged, kOutOfIterations, kBrokeDown };

/// `damping` is null, or is carried from one call to the next.
Stop minimise(const LeastSquares& problem, int most_iterations, const Executor& executor,
              const DampingRule& rule = {}, double* damping = nullptr);

}  // namespace nearflow
