// The rival of chaos on a grid: each Fourier mode follows from its own past by a linear rule.
#include "fit/grid/linear_rival.hpp"

#include "core/linear_algebra.hpp"
#include "dynamics/grid/stepper.hpp"
#include "signal/grid/wiener.hpp"

namespace nearflow {

LinearRival::LinearRival(const Movie& movie, std::vector<double> noise)
    : layout_{{}, movie.rows.runs},
      size_(movie.grid.size()),
      components_(movie.grid.components),
      noise_(std::move(noise)) {
  const Points filled = interpolated(movie);
  const Scaling scaling = component_scaling(filled, components_);
  spreads_ = scaling.std;
  for (double& own : noise_) own *= std::sqrt(movie.share_seen());
  for (std::size_t i = 0; i < filled.values.size(); ++i)
    modes_.emplace_back((filled.values[i] - scaling.mean[i % components_]) /
                        std::sqrt(movie.grid.sites()));
  for (std::size_t row = 0; row < filled.size(); ++row)
    to_modes(std::span(modes_).subspan(row * size_, size_), movie.grid.shape);
}

double LinearRival::missed(int lead) const {
  // The lags, and a constant for a standing pattern. The target comes last.
  constexpr int kLags = 5, kSize = kLags + 1;
  using Sums = Eigen::Matrix<Complex, kSize + 1, kSize + 1>;
  const int stride = divide_up(lead, 8);
  const std::vector<std::uint32_t> starts = layout_.window_starts((kLags - 1) * stride + lead);
  if (std::ssize(starts) < 4L * kSize) return NAN;
  std::vector<double> squares(components_);
  for (int i = 0; i < size_; ++i) {
    std::array<Sums, 2> halves{Sums::Zero(), Sums::Zero()};
    for (std::size_t k = 0; k < starts.size(); ++k) {
      const auto at = [&](int later) { return modes_[std::size_t(starts[k] + later) * size_ + i]; };
      Eigen::Matrix<Complex, kSize + 1, 1> row;
      for (int lag = 0; lag < kLags; ++lag) row(lag) = at(lag * stride);
      row(kLags) = spreads_[i % components_];
      row(kSize) = at((kLags - 1) * stride + lead);
      halves[2 * k / starts.size()].noalias() += row.conjugate() * row.transpose();
    }
    // Where the other half's rule does worse than none, none is the rule.
    double missed = 0;
    for (int half = 0; half < 2; ++half) {
      const Sums& own = halves[half];
      const auto square = own.topLeftCorner<kSize, kSize>();
      Eigen::MatrixXd normal(2 * kSize, 2 * kSize);
      normal << square.real(), -square.imag(), square.imag(), square.real();
      normal.diagonal().array() += 1e-9 * normal.trace() + 1e-200;
      Eigen::VectorXd right(2 * kSize);
      right << own.col(kSize).head<kSize>().real(), own.col(kSize).head<kSize>().imag();
      const Eigen::VectorXd solved = Cholesky(normal).solve(right);
      Eigen::Matrix<Complex, kSize + 1, 1> rule;
      for (int k = 0; k < kSize; ++k) rule(k) = {solved(k), solved(kSize + k)};
      rule(kSize) = -1;
      missed += rule.dot(halves[1 - half] * rule).real();
    }
    squares[i % components_] += std::fmin(missed, (halves[0] + halves[1])(kSize, kSize).real());
  }
  double share = 0;
  for (int c = 0; c < components_; ++c) {
    const double floor = noise_[c] * noise_[c];
    const double variance = spreads_[c] * spreads_[c];
    share += (squares[c] / static_cast<double>(starts.size()) / size_ * components_ - floor) /
             std::max(variance - floor, 0.01 * variance) / components_;
  }
  return std::max(0.0, share);
}

}  // namespace nearflow
