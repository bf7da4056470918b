// The linear algebra of weak-constraint 4D-Var with the states eliminated.
#include "estimation/banded.hpp"

#include <array>
#include <utility>
#include "core/vectorised.hpp"

namespace nearflow {
namespace {

/// Bands are often only a few numbers wide, where Eigen's own loops spend most on their set-up.
[[gnu::always_inline]] inline double dot(const double* a, const double* b, Eigen::Index count) {
  using Lanes = double __attribute__((vector_size(32), aligned(8), may_alias));
  Lanes sums{};
  Eigen::Index k = 0;
  for (; k + 4 <= count; k += 4)
    sums += *reinterpret_cast<const Lanes*>(a + k) * *reinterpret_cast<const Lanes*>(b + k);
  double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
  for (; k < count; ++k) sum += a[k] * b[k];
  return sum;
}

/// The recursion reads what it has just written, which stalls vector loads. So it is unrolled in
/// scalars, for each narrow bandwidth.
template <int kBandwidth>
void factorise_narrow(double* band, const double* diagonal, int rows) {
  for (int i = 0; i < rows; ++i, band += kBandwidth + 1) {
    double row[kBandwidth + 1];
    double pivot = band[kBandwidth] + diagonal[i];
#pragma GCC unroll 20
    for (int k = 0; k < kBandwidth; ++k) {
      // The first rows have nothing above them, and zeros in its place.
      const double* above = band - std::min(i, kBandwidth - k) * (kBandwidth + 1) + kBandwidth - k;
      double sum = band[k];
#pragma GCC unroll 20
      for (int j = 0; j < k; ++j) sum -= row[j] * above[j];
      band[k] = row[k] = sum * above[k];
      pivot -= row[k] * row[k];
    }
    band[kBandwidth] = 1 / std::sqrt(pivot);
  }
}

constexpr auto kFactoriseNarrow = []<int... kAll>(std::integer_sequence<int, kAll...>) {
  return std::array{factorise_narrow<kAll>...};
}
(std::make_integer_sequence<int, 20>());

}  // namespace

Eigen::VectorXd Defects::times(const Eigen::VectorXd& x) const {
  return Eigen::VectorXd::NullaryExpr(values.size(), [&](Eigen::Index i) {
    return dot(&jacobian(i, 0), &x(first[i]), jacobian.cols());
  });
}

Eigen::VectorXd Defects::transposed_times(const Eigen::VectorXd& v, Eigen::Index size) const {
  Eigen::VectorXd x = Eigen::VectorXd::Zero(size);
  for (int i = 0; i < v.size(); ++i) {
    for (int k = std::max(0, -first[i]); k < std::min(jacobian.cols(), size - first[i]); ++k)
      x(first[i] + k) += v(i) * jacobian(i, k);
  }
  return x;
}

NEARFLOW_VECTORISED Defects Defects::times_covariance(const Eigen::VectorXd& deviations,
                                                      const std::vector<double>& correlations,
                                                      int stride) const {
  const auto width = static_cast<int>(jacobian.cols());
  const int margin = (static_cast<int>(correlations.size()) - 1) * stride;
  Defects weighted{{}, RowMatrix::Zero(jacobian.rows(), width + 2 * margin), first};
  for (int i = 0; i < jacobian.rows(); ++i) {
    double* __restrict row = &weighted.jacobian(i, margin);
    if (margin == 0) {
      for (int k = 0; k < width; ++k)
        row[k] = jacobian(i, k) * std::pow(deviations(first[i] + k), 2);
      continue;
    }
    for (int shift = -margin; shift <= margin; shift += stride) {
      const double correlation = correlations[std::abs(shift) / stride];
      for (int k = 0; k < width; ++k)
        row[k + shift] += correlation * jacobian(i, k) * deviations(first[i] + k);
    }
    for (int k = -margin; k < width + margin; ++k)
      row[k] *=
          first[i] + k >= 0 && first[i] + k < deviations.size() ? deviations(first[i] + k) : 0;
    weighted.first[i] -= margin;
  }
  return weighted;
}

NEARFLOW_VECTORISED RowMatrix Defects::covariance(const Defects& weighted) const {
  const auto width = static_cast<int>(jacobian.cols());
  int bandwidth = 0;
  for (int i = 0; i < jacobian.rows(); ++i) {
    while (bandwidth < i && first[i - bandwidth - 1] + width > weighted.first[i]) ++bandwidth;
  }
  RowMatrix band = RowMatrix::Zero(jacobian.rows(), bandwidth + 1);
  for (int i = 0; i < jacobian.rows(); ++i) {
    for (int j = i; j >= 0 && first[j] + width > weighted.first[i]; --j) {
      const int from = std::max(first[j], weighted.first[i]);
      band(i, bandwidth - (i - j)) = dot(&weighted.jacobian(i, from - weighted.first[i]),
                                         &jacobian(j, from - first[j]), first[j] + width - from);
    }
  }
  return band;
}

/// Rows lie side by side in a vector, so that no sum runs across one.
NEARFLOW_VECTORISED void BandedCholesky::factorise_in_blocks(const Eigen::VectorXd& diagonal) {
  using Rows = double __attribute__((vector_size(32), aligned(8), may_alias));
  constexpr int kRows = 8;
  const auto size = static_cast<int>(factor_.rows());
  std::vector<double> room(std::size_t(bandwidth_ + kRows) * kRows);
  double* const block = room.data();  // [column][row], from the first that any row reaches
  for (int first = 0; first < size; first += kRows) {
    const int count = std::min(kRows, size - first);
    std::ranges::fill(room, 0.0);
    for (int r = 0; r < count; ++r) {
      for (int k = 0; k <= bandwidth_; ++k) block[(r + k) * kRows + r] = factor_(first + r, k);
    }
    for (int j = std::max(0, bandwidth_ - first); j < bandwidth_ + count; ++j) {
      // The row of L that belongs to column j is an earlier one, or one of these.
      const bool is_earlier = j < bandwidth_;
      const double* own =
          is_earlier ? &factor_(first - bandwidth_ + j, bandwidth_ - j) : block + (j - bandwidth_);
      const int stride = is_earlier ? 1 : kRows;
      const auto* columns = reinterpret_cast<const Rows*>(block);
      Rows sums[4] = {};
      int m = j % 2;
      if (m == 1) sums[0] = own[0] * columns[0], sums[1] = own[0] * columns[1];
      for (; m < j; m += 2) {
#pragma GCC unroll 4
        for (int k = 0; k < 4; ++k) sums[k] += own[(m + k / 2) * stride] * columns[2 * m + k];
      }
      auto* column = reinterpret_cast<Rows*>(block + j * kRows);
      column[0] -= sums[0] + sums[2];
      column[1] -= sums[1] + sums[3];
      const double pivot =
          is_earlier ? own[j] : 1 / std::sqrt(own[j * kRows] + diagonal(first + j - bandwidth_));
      column[0] *= pivot;
      column[1] *= pivot;
      if (!is_earlier) factor_(first + j - bandwidth_, bandwidth_) = pivot;
    }
    for (int r = 0; r < count; ++r) {
      for (int k = 0; k < bandwidth_; ++k) factor_(first + r, k) = block[(r + k) * kRows + r];
    }
  }
}

BandedCholesky::BandedCholesky(RowMatrix band, const Eigen::VectorXd& diagonal)
    : factor_(std::move(band)), bandwidth_(static_cast<int>(factor_.cols()) - 1) {
  bandwidth_ < std::ssize(kFactoriseNarrow)
      ? kFactoriseNarrow[bandwidth_](factor_.data(), diagonal.data(),
                                     static_cast<int>(factor_.rows()))
      : factorise_in_blocks(diagonal);
}

Eigen::VectorXd BandedCholesky::whiten(Eigen::VectorXd r) const {
  for (int i = 0; i < r.size(); ++i) {
    const int count = std::min(i, bandwidth_);
    r(i) = (r(i) - dot(&factor_(i, bandwidth_ - count), &r(i - count), count)) *
           factor_(i, bandwidth_);
  }
  return r;
}

void BandedCholesky::whiten_rows(int first, int count, double* rows, int columns) const {
  dense_kernels().substitute(&factor_(first, 0), bandwidth_, count, columns, rows);
}

double BandedCholesky::log_determinant() const {
  // Logarithms are dear, so a few pivots share one.
  double sum = 0;
  for (Eigen::Index i = 0; i < factor_.rows(); i += 4)
    sum += std::log(
        factor_.col(bandwidth_).segment(i, std::min<Eigen::Index>(4, factor_.rows() - i)).prod());
  return -2 * sum;
}

NEARFLOW_VECTORISED RowMatrix BandedCholesky::inverse_band() const {
  const auto size = static_cast<int>(factor_.rows());
  RowMatrix inverse = RowMatrix::Zero(size, 2 * bandwidth_ + 1);
  std::vector<double> column(bandwidth_ + 1);
  for (int i = size - 1; i >= 0; --i) {
    const int count = std::min(bandwidth_, size - 1 - i);
    const double pivot = factor_(i, bandwidth_);
    for (int k = 1; k <= count; ++k) column[k - 1] = -pivot * factor_(i + k, bandwidth_ - k);
    for (int k = 1; k <= count; ++k)
      inverse(i + k, bandwidth_ - k) = inverse(i, bandwidth_ + k) =
          dot(column.data(), &inverse(i + k, bandwidth_ - k + 1), count);
    inverse(i, bandwidth_) = pivot * pivot + dot(column.data(), &inverse(i, bandwidth_) + 1, count);
  }
  return inverse;
}

Eigen::VectorXd BandedCholesky::unwhiten(Eigen::VectorXd x) const {
  for (auto i = static_cast<int>(x.size()) - 1; i >= 0; --i) {
    const double solved = x(i) *= factor_(i, bandwidth_);
    for (int k = std::min(i, bandwidth_); k > 0; --k)
      x(i - k) -= solved * factor_(i, bandwidth_ - k);
  }
  return x;
}

}  // namespace nearflow
