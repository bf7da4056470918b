// Lyapunov exponents along cleaned data, from any model's defects.
#include "estimation/growth.hpp"

#include <numbers>
#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "dynamics/benettin.hpp"

namespace nearflow {

Points growth_along(const Defects& a, const Series& states, const GrowthSpec& spec) {
  const int d = spec.outputs;
  const int channels = states.points.dimension;
  const int lags = static_cast<int>(a.jacobian.cols() - d) / channels;
  const int n = lags * d;
  Random random(0, Purpose::kResampling);
  RowMatrix frame = RowMatrix::NullaryExpr(n, spec.count, [&] { return random.normal(); });
  RowMatrix next(n, spec.count);
  Benettin driver(n, spec.count);
  const bool held = spec.velocities != nullptr;
  int row = 0;
  for (const Range& run : states.runs) {
    for (int t = 0; t + lags < run.count; ++t, row += d) {
      // A tangent keeps the defects as they are.
      const auto jacobian = a.jacobian.middleRows(row, d);
      next.topRows(n - d) = frame.bottomRows(n - d);
      next.bottomRows(d).setZero();
      for (int k = 0; k < n; ++k)
        next.bottomRows(d).noalias() -= jacobian.col(k / d * channels + k % d) * frame.row(k);
      if (!jacobian.rightCols(d).isIdentity(0))
        next.bottomRows(d) = solve_square(jacobian.rightCols(d), next.bottomRows(d));
      const int state = run.first + t + lags;
      if (held) next.col(0) = Eigen::VectorXd::Map((*spec.velocities)[state].data(), d);
      driver.orthonormalise(next.data());
      driver.record(t >= spec.aligning);
      frame.swap(next);
      if (spec.visit) spec.visit(state, frame);
    }
  }
  return driver.rates(spec.count, 1, held);
}

void TangentFlow::add(double length, bool is_first, const RowMatrix& early, const RowMatrix& middle,
                      const RowMatrix& late) {
  RowMatrix exponent = length / 6 * (early + late + 4 * middle);
  // The commutator makes it of fourth order, where the series converges.
  if (exponent.norm() < std::numbers::pi)
    exponent += length * length / 12 * (late.lazyProduct(early) - early.lazyProduct(late));
  exponents.dimension = static_cast<int>(exponent.size());
  exponents.push_back({exponent.data(), exponent.data() + exponent.size()});
  lengths.push_back(length);
  starts_run.push_back(is_first);
}

Points rates_of_flow(const TangentFlow& flow, double aligning) {
  // One product keeps the digits of so much shrinking, and so many of them are worth their time.
  constexpr double kMostInPiece = 8, kMostPieces = 16;
  const auto d = static_cast<int>(std::lround(std::sqrt(flow.exponents.dimension)));
  Random random(0, Purpose::kResampling);
  RowMatrix frame = RowMatrix::NullaryExpr(d, d, [&] { return random.normal(); });
  RowMatrix power(d, d);
  RowMatrix next(d, d);
  Benettin driver(d, d);
  std::vector<double> counted;
  std::vector<std::pair<std::size_t, Eigen::VectorXd>> frozen;
  double time = 0;
  for (std::size_t s = 0; s < flow.lengths.size(); ++s) {
    time = flow.starts_run[s] ? 0 : time + flow.lengths[s];
    const auto exponent = RowMatrix::Map(flow.exponents[s].data(), d, d);
    const double norm = exponent.cwiseAbs().rowwise().sum().maxCoeff();
    const double pieces = std::floor(norm / kMostInPiece) + 1;
    if (pieces <= kMostPieces) {
      // The exponential, by scaling and squaring.
      const int squarings = std::max(0, std::ilogb(norm / pieces + 0.1) + 2);
      power.setIdentity();
      for (int k = 6; k > 0; --k) {
        next.noalias() = exponent.lazyProduct(power) / std::ldexp(k * pieces, squarings);
        power = next + RowMatrix::Identity(d, d);
      }
      for (int k = 0; k < squarings; ++k, power.swap(next))
        next.noalias() = power.lazyProduct(power);
      for (int k = 0; k < pieces; ++k) {
        next.noalias() = power.lazyProduct(frame);
        driver.orthonormalise(next.data());
        frame.swap(next);
      }
    } else if (time >= aligning && std::isfinite(norm)) {
      // Over so long a step, the frame turns into the eigenvectors.
      Eigen::VectorXd own = eigenvalues(exponent).real();
      std::ranges::sort(own, std::greater());
      frozen.emplace_back(counted.size(), own);
    }
    driver.record(time >= aligning);
    if (time >= aligning) counted.push_back(flow.lengths[s]);
  }
  Points rates = driver.rates(d, mean(counted));
  for (const double length = mean(counted); const auto& [step, growth] : frozen)
    Eigen::VectorXd::Map(rates[step].data(), d) = growth / length;
  return rates;
}

}  // namespace nearflow
