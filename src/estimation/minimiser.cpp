// The one Gauss-Newton loop.
#include "estimation/minimiser.hpp"

#include <algorithm>
#include <cmath>

namespace nearflow {

std::optional<QuadraticModel> QuadraticModel::of(const NormalEquations& here,
                                                 const Eigen::VectorXd& weights,
                                                 const Eigen::MatrixXd& basis) {
  const Cholesky root(here.curvature);
  QuadraticModel near{root.lower.transpose(), solve_lower(root.lower, here.descent)};
  if (basis.size() > 0) near.design = product(near.design, basis);
  near.target += near.design * weights;
  return near.target.allFinite() ? std::optional(std::move(near)) : std::nullopt;
}

void QuadraticModel::hold(Eigen::Index weight, double value) {
  const Eigen::Index row = design.rows();
  target -= value * design.col(weight);
  design.col(weight).setZero();
  design.conservativeResizeLike(Eigen::MatrixXd::Zero(row + 1, design.cols()));
  target.conservativeResize(row + 1);
  design(row, weight) = value == 0 ? 1 : 1 / value;
  target(row) = value == 0 ? 0 : 1;
}

Stop minimise(const LeastSquares& problem, int most_iterations, const Executor& executor,
              const DampingRule& rule, double* damping) {
  double none = 0;
  double& lambda = damping != nullptr ? *damping : none;
  for (int iteration = 0; iteration < most_iterations; ++iteration) {
    executor.check_interrupt();
    const std::optional<NormalEquations> here = problem.expand();
    if (!here) return Stop::kBrokeDown;
    const double first = lambda;
    bool has_stepped = false;
    for (int attempt = 0; attempt < rule.attempts && here->descent.size() > 0 && !has_stepped;
         ++attempt) {
      Eigen::MatrixXd damped = here->curvature;
      if (here->metric.size() == 0) damped *= 1 + lambda;
      if (here->metric.size() > 0) damped.diagonal() += lambda * here->metric;
      const Cholesky root(damped);
      has_stepped = problem.try_step(root.solve(here->descent), root);
      if (!has_stepped) lambda = std::max(rule.least, rule.rise * lambda);
      if (has_stepped && attempt == 0) lambda /= rule.fall;
    }
    // The next expansion is elsewhere, so failures here say little of it.
    if (!has_stepped) lambda = std::min(std::sqrt(first * lambda), 1e8);
    if (problem.has_converged(has_stepped)) return Stop::kConverged;
  }
  return Stop::kOutOfIterations;
}

}  // namespace nearflow
