// Whether what a filter calls process noise is noise.
#include "estimation/whiteness.hpp"

#include <numbers>

#include "core/linear_algebra.hpp"
#include "core/random.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;

/// Sums of the innovations before each row, over windows that double.
MatrixXd memories(const MatrixXd& whitened, double period) {
  std::vector<int> edges{0, 1, 2};
  while (edges.back() < std::min(period, static_cast<double>(whitened.rows()) / 40))
    edges.push_back(2 * edges.back());
  MatrixXd sums = MatrixXd::Zero(whitened.rows() + 1, whitened.cols());
  for (int i = 0; i < whitened.rows(); ++i) sums.row(i + 1) = sums.row(i) + whitened.row(i);
  const Eigen::Index d = whitened.cols();
  return MatrixXd::NullaryExpr(whitened.rows(), (std::ssize(edges) - 1) * d,
                               [&](Eigen::Index i, Eigen::Index k) {
                                 const auto before = [&](int lag) {
                                   return sums(std::max<Eigen::Index>(0, i - lag), k % d);
                                 };
                                 return before(edges[k / d]) - before(edges[k / d + 1]);
                               });
}

/// Random waves (Rahimi and Recht) over the state and the inputs before each row. Every other one
/// also sees an earlier state, which stands for what is hidden.
MatrixXd waves_over(const Eigen::ArrayXXd& states, const Series& rows, double period) {
  constexpr int kMostWaves = 60, kRowsForWave = 40;
  const auto size = static_cast<int>(states.rows());
  const int channels = rows.points.dimension;
  const int delay = 1 + std::clamp(static_cast<int>(period / 6), 1, size / 4);
  const MatrixXd points =
      MatrixXd::NullaryExpr(size, 2 * channels, [&](Eigen::Index i, Eigen::Index k) {
        const auto at = std::max<Eigen::Index>(0, i - (k < channels ? 1 : delay));
        return k % channels < states.cols() ? states(at, k % channels)
                                            : rows.points[at][k % channels];
      });
  Random random(0, Purpose::kResampling);
  const int count = std::clamp(size / kRowsForWave, 6, kMostWaves);
  MatrixXd waves(size, count);
  for (int k = 0; k < count; ++k) {
    const int seen = k % 2 == 0 ? channels : 2 * channels;
    const double pace = (0.7 + 2.5 * random.uniform()) / std::sqrt(seen);
    const Eigen::VectorXd direction =
        Eigen::VectorXd::NullaryExpr(seen, [&] { return pace * random.normal(); });
    waves.col(k) =
        ((points.leftCols(seen) * direction).array() + 2 * std::numbers::pi * random.uniform())
            .cos();
  }
  return waves;
}

Explained explained_by(const MatrixXd& regressors, const Innovations& innovations) {
  const MatrixXd whitened = innovations.whitened();
  double explained = 0;
  double chance = 0;
  for (int c = 0; c < whitened.cols(); ++c) {
    const Eigen::VectorXd seen = (innovations.log_variances.col(c) != 0).cast<double>();
    if (seen.sum() == 0) continue;
    const MatrixXd own = seen.asDiagonal() * regressors;
    const Eigensystem axes(own.transpose() * own);
    const Eigen::VectorXd parts = axes.vectors.transpose() * (own.transpose() * whitened.col(c));
    const double variance = whitened.col(c).squaredNorm() / seen.sum();
    for (int k = 0; k < parts.size(); ++k) {
      // Directions that few rows reach are no normal draws.
      if (!(axes.values(k) > 1e-4 * axes.values.maxCoeff())) continue;
      explained += parts(k) * parts(k) / axes.values(k) / variance;
      ++chance;
    }
  }
  return {(explained - chance) / innovations.news, std::sqrt(2 * chance) / innovations.news};
}

}  // namespace

bool Explained::is_plain() const {
  constexpr double kHarmless = 0.02;
  return !(share < kHarmless + kChance * standard_error);
}

Whiteness::Whiteness(const Innovations& innovations, const Series& rows, double period)
    : by_memory(explained_by(memories(innovations.whitened(), period), innovations)),
      by_state(explained_by(waves_over(innovations.states, rows, period), innovations)) {}

bool Whiteness::is_noise() const {
  constexpr double kMostExplained = 0.15;
  const auto is_small = [](const Explained& own) {
    return std::max(0.0, own.share) + 2 * own.standard_error < kMostExplained;
  };
  return !by_memory.is_plain() && is_small(by_memory) && is_small(by_state);
}

}  // namespace nearflow
