// The Sinkhorn divergence between two clouds of points.
#include "metrics/sinkhorn.hpp"

#include <Eigen/Core>

namespace nearflow {
namespace {

using Eigen::ArrayXd;
using Eigen::ArrayXXd;

ArrayXXd costs(const Points& x, const Points& y) {
  return ArrayXXd::NullaryExpr(
      static_cast<Eigen::Index>(x.size()), static_cast<Eigen::Index>(y.size()),
      [&](Eigen::Index i, Eigen::Index j) { return squared_distance(x[i], y[j]); });
}

/// log sum_i exp(potential_i - cost_ij) for each j, from exponentials that are kept while the
/// potential stays near the one that they were taken at. Most iterations are then one product.
class LogSumExp {
 public:
  explicit LogSumExp(ArrayXXd cost) : cost_(std::move(cost)) {}

  ArrayXd operator()(const ArrayXd& potential) {
    constexpr double kDrift = 30;
    if (anchor_.size() == 0 || (potential - anchor_).abs().maxCoeff() > kDrift) {
      anchor_ = potential;
      const ArrayXXd exponents = (-cost_).colwise() + potential;
      peaks_ = exponents.colwise().maxCoeff();
      // The floor is far below anything that kDrift can bring back, and keeps denormals away.
      terms_ = (exponents.rowwise() - peaks_.transpose()).max(-300).exp();
    }
    const Eigen::VectorXd weights = (potential - anchor_).exp();
    return peaks_ + (terms_.transpose() * weights).array().log();
  }

 private:
  ArrayXXd cost_;
  ArrayXd anchor_;
  ArrayXd peaks_;
  Eigen::MatrixXd terms_;
};

/// The regularised transport cost. Costs, potentials and the result are in units of epsilon.
/// A symmetric problem takes averaged updates of its one potential.
double transport(const ArrayXXd& cost, bool symmetric, const SinkhornSettings& settings,
                 const Executor& executor) {
  constexpr int kCheckEvery = 10;
  const double log_a = -std::log(cost.rows());
  const double log_b = -std::log(cost.cols());
  LogSumExp over_rows(cost);
  LogSumExp over_columns(cost.transpose());
  ArrayXd f = ArrayXd::Zero(cost.rows());
  ArrayXd g = ArrayXd::Zero(cost.cols());
  const auto marginal = [&]() -> ArrayXd { return (g + over_rows(f)).exp(); };
  for (int iteration = 1; iteration <= settings.max_iterations; ++iteration) {
    if (symmetric) {
      f = g = (g + log_b - over_rows(f)) / 2;
    } else {
      g = log_b - over_rows(f);
      f = log_a - over_columns(g);
    }
    if (iteration % kCheckEvery != 0) continue;
    executor.check_interrupt();
    if ((marginal() - std::exp(log_b)).abs().sum() < settings.threshold) break;
  }
  return f.mean() - log_a + g.mean() - log_b + 1 - marginal().sum();
}

}  // namespace

double sinkhorn_divergence(const Points& x, const Points& y, const SinkhornSettings& settings,
                           const Executor& executor) {
  const ArrayXXd across = costs(x, y);
  const double spread = std::sqrt((across - across.mean()).square().mean());
  if (spread == 0) return across.mean();
  const double epsilon = settings.relative_epsilon * spread;
  return epsilon * (transport(across / epsilon, false, settings, executor) -
                    transport(costs(x, x) / epsilon, true, settings, executor) / 2 -
                    transport(costs(y, y) / epsilon, true, settings, executor) / 2);
}

}  // namespace nearflow
