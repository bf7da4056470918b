// The next sample as a function of the last few.
#include "models/delay_network.hpp"

#include <bit>
#include <cstdint>
#include <numbers>

#include "core/points.hpp"
#include "core/vectorised.hpp"

namespace nearflow {
namespace {

/// The C library's tanh is not vectorised, and would take most of a pass.
NEARFLOW_VECTORISED void apply_tanh(double* sums, Eigen::Index count) {
  constexpr double kRounder = 0x1.8p52;
#pragma omp simd
  for (Eigen::Index i = 0; i < count; ++i) {
    const double twice = 2 * (sums[i] > 20 ? 20 : (sums[i] < -20 ? -20 : sums[i]));
    const double shifted = twice * std::numbers::log2e + kRounder;
    const double r = twice - (shifted - kRounder) * std::numbers::ln2;
    // exp(r) = (even + odd) / (even - odd), by its (6, 6) Pade approximant.
    const double square = r * r;
    const double even = 1 + square * (5.0 / 44 + square * (1.0 / 792 + square * (1.0 / 665280)));
    const double odd = r * (0.5 + square * (1.0 / 66 + square * (1.0 / 15840)));
    const double above =
        (even + odd) * std::bit_cast<double>((std::bit_cast<std::uint64_t>(shifted) + 1023) << 52U);
    sums[i] = (above - (even - odd)) / (above + (even - odd));
  }
}

constexpr int kLanes = 8;

/// `b` has rows of `padded` numbers.
NEARFLOW_VECTORISED void multiply(const double* a, Eigen::Index stride, Eigen::Index rows,
                                  const double* b, int depth, int padded, double* out,
                                  int columns) {
  constexpr int kRows = 4;
  for (Eigen::Index first = 0; first < rows; first += kRows) {
    for (int j = 0; j < padded; j += kLanes) {
      double tile[kRows][kLanes] = {};
      for (int k = 0; k < depth; ++k) {
#pragma GCC unroll 4
        for (int i = 0; i < kRows; ++i) {
          const double factor = a[std::min(first + i, rows - 1) * stride + k];
#pragma omp simd
          for (int lane = 0; lane < kLanes; ++lane)
            tile[i][lane] += factor * b[k * padded + j + lane];
        }
      }
      for (int i = 0; i < kRows && first + i < rows; ++i) {
#pragma omp simd
        for (int lane = 0; lane < kLanes; ++lane) {
          if (j + lane < columns) out[(first + i) * columns + j + lane] = tile[i][lane];
        }
      }
    }
  }
}

}  // namespace

RowMatrix tall_product(const Eigen::Ref<const RowMatrix>& tall, const RowMatrix& small) {
  const auto columns = static_cast<int>(small.cols());
  RowMatrix padded = RowMatrix::Zero(small.rows(), round_up(columns, kLanes));
  padded.leftCols(columns) = small;
  RowMatrix result(tall.rows(), columns);
  multiply(tall.data(), tall.outerStride(), tall.rows(), padded.data(),
           static_cast<int>(small.rows()), static_cast<int>(padded.cols()), result.data(), columns);
  return result;
}

DelayPass::DelayPass(const DelayShape& shape, const Eigen::VectorXd& weights,
                     const RowMatrix& windows, bool with_jacobians)
    : activity(windows.rows(), shape.units()) {
  const auto between = shape.second(weights).leftCols(shape.first_units);
  RowMatrix first = tall_product(windows, shape.first(weights).transpose());
  apply_tanh(first.data(), first.size());
  RowMatrix second = tall_product(first, between.transpose());
  second.rowwise() += shape.second(weights).col(shape.first_units).transpose();
  apply_tanh(second.data(), second.size());
  activity.leftCols(shape.first_units) = first;
  activity.rightCols(shape.second_units) = second;
  values = tall_product(windows, shape.linear(weights).transpose()) +
           tall_product(activity, shape.outer(weights).transpose());
  for (int c = 0; c < shape.outputs && with_jacobians; ++c) {
    RowMatrix& own = by_unit.emplace_back(shape.outer(weights).row(c).replicate(windows.rows(), 1));
    own.rightCols(shape.second_units).array() *= 1 - second.array().square();
    own.leftCols(shape.first_units) += tall_product(own.rightCols(shape.second_units), between);
    own.leftCols(shape.first_units).array() *= 1 - first.array().square();
    jacobians.emplace_back(tall_product(own.leftCols(shape.first_units), shape.first(weights)))
        .rowwise() += shape.linear(weights).row(c);
  }
}

}  // namespace nearflow
