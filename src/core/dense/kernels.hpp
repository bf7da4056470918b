// The dense linear algebra that is compiled once for each instruction set. Only plain pointers
// cross this boundary, since each copy has an Eigen of its own. core/linear_algebra.hpp is its
// public face.
#pragma once

#include <cstddef>

namespace nearflow {

/// Column-major, with columns that are `stride` apart.
struct DenseView {
  double* data;
  std::ptrdiff_t rows, columns, stride;
};

enum class Transposed { kNeither, kLeft, kRight };

/// Each works in place on its last matrix.
struct DenseKernels {
  void (*multiply)(DenseView left, DenseView right, Transposed which, DenseView product);
  bool (*cholesky)(DenseView lower);
  void (*solve)(DenseView triangle, bool is_upper, DenseView right);
  void (*householder_qr)(DenseView matrix, DenseView turned);
  void (*add_gram)(const double* rows, int count, int columns, double* sums);
  void (*substitute)(const double* band, int bandwidth, int count, int columns, double* rows);
};

extern const DenseKernels kDenseBaseline, kDenseAvx2, kDenseAvx512;

}  // namespace nearflow
