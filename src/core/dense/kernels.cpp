// Eigen's products and factorisations, and two register-blocked kernels for tall matrices.
#include "core/dense/kernels.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <Eigen/QR>

namespace nearflow {

namespace {

using View = Eigen::Map<Eigen::MatrixXd, 0, Eigen::OuterStride<>>;

View mapped(DenseView own) {
  return {own.data, own.rows, own.columns, Eigen::OuterStride<>(own.stride)};
}

void multiply(DenseView left, DenseView right, Transposed which, DenseView product) {
  View own = mapped(product);
  auto out = own.noalias();
  if (which == Transposed::kNeither) out = mapped(left) * mapped(right);
  if (which == Transposed::kLeft) out = mapped(left).transpose() * mapped(right);
  if (which == Transposed::kRight) out = mapped(left) * mapped(right).transpose();
}

bool cholesky(DenseView lower) {
  View own = mapped(lower);
  return Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(own).info() == Eigen::Success;
}

void solve(DenseView triangle, bool is_upper, DenseView right) {
  is_upper ? mapped(triangle).triangularView<Eigen::Upper>().solveInPlace(mapped(right))
           : mapped(triangle).triangularView<Eigen::Lower>().solveInPlace(mapped(right));
}

void householder_qr(DenseView matrix, DenseView turned) {
  View own = mapped(matrix);
  const Eigen::HouseholderQR<Eigen::Ref<Eigen::MatrixXd>> factors(own);
  if (turned.columns > 0) mapped(turned).applyOnTheLeft(factors.householderQ().transpose());
}

constexpr int kWidth = Eigen::internal::packet_traits<double>::size;
using Packet = double __attribute__((vector_size(8 * kWidth), aligned(8), may_alias));

template <int kRows, int kPackets>
void add_tile(const double* rows, int count, int columns, int i, int j, double* sums) {
  Packet tile[kRows * kPackets] = {};
  for (const double* row = rows; row < rows + count * columns; row += columns) {
#pragma GCC unroll 16
    for (int k = 0; k < kRows * kPackets; ++k)
      tile[k] += row[i + k / kPackets] * reinterpret_cast<const Packet*>(row + j)[k % kPackets];
  }
#pragma GCC unroll 16
  for (int k = 0; k < kRows * kPackets; ++k)
    reinterpret_cast<Packet*>(sums + (i + k / kPackets) * columns + j)[k % kPackets] += tile[k];
}

void add_gram(const double* rows, int count, int columns, double* sums) {
  // As large a tile as the registers hold.
  constexpr int kRows = kWidth == 8 ? 8 : 4, kPackets = kWidth == 8 ? 2 : 3;
  for (int i = 0; i < columns; i += kRows) {
    int j = 0;
    for (; j + kPackets * kWidth <= i + kRows; j += kPackets * kWidth)
      add_tile<kRows, kPackets>(rows, count, columns, i, j, sums);
    for (; j < i + kRows; j += kWidth) add_tile<kRows, 1>(rows, count, columns, i, j, sums);
  }
}

/// Panel by panel, so that the rows within the bandwidth stay in the first cache.
template <int kPackets>
void substitute(const double* band, int bandwidth, int count, int columns, double* rows, int at) {
  for (; at + kPackets * kWidth <= columns; at += kPackets * kWidth) {
    for (int i = 0; i < count; ++i) {
      const double* factors = band + i * (bandwidth + 1);
      const auto row = [&](int k) { return reinterpret_cast<Packet*>(rows + k * columns + at); };
      Packet sums[kPackets] = {};
      for (int k = 0; k < bandwidth; ++k) {
#pragma GCC unroll 8
        for (int p = 0; p < kPackets; ++p) sums[p] += factors[k] * row(i + k - bandwidth)[p];
      }
#pragma GCC unroll 8
      for (int p = 0; p < kPackets; ++p) row(i)[p] = (row(i)[p] - sums[p]) * factors[bandwidth];
    }
  }
  if constexpr (kPackets > 1) substitute<kPackets / 2>(band, bandwidth, count, columns, rows, at);
}

}  // namespace

const DenseKernels NEARFLOW_DENSE{
    multiply,
    cholesky,
    solve,
    householder_qr,
    add_gram,
    [](const double* band, int bandwidth, int count, int columns, double* rows) {
      substitute<8>(band, bandwidth, count, columns, rows, 0);
    }};

}  // namespace nearflow
