// A smooth function of one to three arguments.
#include "discovery/spline.hpp"

#include <fmt/format.h>

#include "core/linear_algebra.hpp"
#include "dynamics/expression.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

Spline::Spline(const MatrixXd& visited, int intervals)
    : low(visited.colwise().minCoeff()), high(visited.colwise().maxCoeff()), count_(intervals + 3) {
  for (int a = 0; a < low.size(); ++a) {
    // Ends with few digits, which the text then has exactly.
    const double range = std::max({high(a) - low(a), 1e-6 * std::abs(high(a)), 1e-100});
    const double unit = std::pow(10, std::floor(std::log10(range)) - 2);
    const auto shortened = [](double value) { return std::stod(fmt::format("{:.12g}", value)); };
    high(a) = shortened(unit * std::ceil((low(a) + range) / unit));
    low(a) = shortened(unit * std::floor(low(a) / unit));
  }
  MatrixXd differences = MatrixXd::Identity(count_, count_);
  for (int rows = count_ - 1; rows >= count_ - 3; --rows)
    differences = (differences.bottomRows(rows) - differences.topRows(rows)).eval();
  Eigensystem along(differences.transpose() * differences);
  along.values.head(3).setZero();
  modes.setOnes(1, 1);
  roughness.setZero(1);
  for (int a = 0; a < low.size(); ++a) {
    modes = MatrixXd::NullaryExpr(size() * count_, size() * count_,
                                  [&](Eigen::Index i, Eigen::Index j) {
                                    return modes(i / count_, j / count_) *
                                           along.vectors(i % count_, j % count_) *
                                           std::sqrt(count_);
                                  })
                .eval();
    roughness = VectorXd::NullaryExpr(size(), [&](Eigen::Index j) {
                  return roughness(j / count_) + along.values(j % count_) / along.values(3);
                }).eval();
  }
}

std::string Spline::text(const std::vector<std::string>& arguments, const std::string& prefix,
                         int first) const {
  std::vector<std::string> parts;
  parts.reserve(size());
  for (int k = 0; k < size(); ++k) parts.push_back(fmt::format("{}{}", prefix, first + k));
  for (auto a = low.size() - 1; a >= 0; --a) {
    std::vector<std::string> outer;
    for (auto part = parts.begin(); part != parts.end(); part += count_)
      outer.push_back(fmt::format("spline({}, {}, {}, {})", arguments[a], low(a), high(a),
                                  fmt::join(part, part + count_, ",")));
    parts = std::move(outer);
  }
  return parts[0];
}

MatrixXd Spline::basis(const MatrixXd& points) const {
  return MatrixXd::NullaryExpr(points.rows(), size(), [&](Eigen::Index i, Eigen::Index k) {
    double product = 1;
    for (auto a = low.size() - 1; a >= 0; --a, k /= count_)
      product *= b_spline((points(i, a) - low(a)) / (high(a) - low(a)) * (count_ - 3), count_ - 3,
                          static_cast<double>(k % count_))
                     .first;
    return product;
  });
}

MatrixXd Spline::projection(const MatrixXd& points) const {
  constexpr double kSmoothing = 1e-11;
  const MatrixXd own = basis(points) * modes;
  MatrixXd gram = own.transpose() * own;
  gram.diagonal().array() += kSmoothing * gram.diagonal().mean() * (1 + roughness.array());
  return Cholesky(gram).solve(own.transpose());
}

bool Spline::suits(const MatrixXd& visited) const {
  constexpr double kMostShift = 0.03;
  const auto shifts = (visited.colwise().minCoeff() - low)
                          .cwiseAbs()
                          .cwiseMax((visited.colwise().maxCoeff() - high).cwiseAbs())
                          .eval();
  return (shifts.array() <= kMostShift * (high - low).array()).all();
}

}  // namespace nearflow
