// Follows the stable state in time by Newton's method, and bisects where that ends.
#include "fit/tipping.hpp"

#include "core/statistics.hpp"

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Moves the point's variables to a stable state close by, or says that there is none.
bool settles(const Law& field, const VectorXd& weights, const VectorXd& spreads, MatrixXd& point,
             double farthest) {
  const int d = field.dimension;
  const VectorXd first = point.leftCols(d).transpose();
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    const Law::Values here = field.evaluate(weights, point);
    const MatrixXd jacobian =
        spreads.cwiseInverse().asDiagonal() *
        RowMatrix::Map(here.jacobians.data(), d, field.variables).leftCols(d) *
        spreads.asDiagonal();
    const VectorXd step = solve_square(jacobian, here.values.transpose().cwiseQuotient(spreads));
    point.leftCols(d) -= step.cwiseProduct(spreads).transpose();
    if (!((point.leftCols(d).transpose() - first).cwiseQuotient(spreads).norm() < farthest))
      return false;
    if (step.norm() < kFiniteStep) return eigenvalues(jacobian).real().maxCoeff() < 0;
  }
  return false;
}

}  // namespace

std::optional<FoundEquations::Finding> find_tipping(const FittedField& fitted,
                                                    const std::vector<VectorXd>& draws) {
  // In lengths of the recording, and in standard deviations of its states.
  constexpr double kHorizon = 3, kLongestStep = 0.02, kShortestStep = 1e-4, kNear = 2;
  constexpr int kShareAtEnd = 20;
  const Scaling& scaling = fitted.fit->grid().scaling;
  const MatrixXd states = in_own_units(fitted.fit->now.states.points, scaling);
  const Eigen::Index clock = states.cols() - 1;
  const double span = states.col(clock).maxCoeff() - states.col(clock).minCoeff();
  const MatrixXd end = states.bottomRows(1 + states.rows() / kShareAtEnd).colwise().mean();
  const VectorXd spreads = VectorXd::Map(scaling.std.data(), fitted.field->dimension);
  std::vector<double> times;
  for (const VectorXd& weights : draws) {
    MatrixXd point = end;
    double& lost = times.emplace_back(INFINITY);
    if (!settles(*fitted.field, weights, spreads, point, kNear)) continue;
    for (double step = kLongestStep;
         point(clock) < end(clock) + kHorizon * span && std::isinf(lost);) {
      MatrixXd next = point;
      next(clock) += step * span;
      if (settles(*fitted.field, weights, spreads, next, kNear)) {
        point = next;
      } else {
        step /= 2;
        if (step < kShortestStep) lost = point(clock);
      }
    }
  }
  if (times.empty()) return {};
  std::ranges::sort(times);
  const auto quantile = [&](double share) {
    return times[static_cast<std::size_t>(share * static_cast<double>(times.size()))];
  };
  if (std::isinf(quantile(0.5))) return {};
  return FoundEquations::Finding{"", "tipping", quantile(0.5),
                                 std::isinf(quantile(0.84)) ? 2 * (quantile(0.5) - quantile(0.16))
                                                            : quantile(0.84) - quantile(0.16)};
}

}  // namespace nearflow
