#include "assimilation/banded.hpp"
#include "core/vectorised.hpp"

namespace nearflow {

NEARFLOW_VECTORISED void add_gram(const double* rows, int count, int columns, double* sums) {
  for (int i = 0; i < columns; i += kRowUnit) {
    for (int j = 0; j <= i; j += kRowUnit) {
      double tile[kRowUnit][kRowUnit] = {};
      for (const double* row = rows; row < rows + count * columns; row += columns) {
#pragma GCC unroll 8
        for (int k = 0; k < kRowUnit; ++k) {
#pragma omp simd
          for (int lane = 0; lane < kRowUnit; ++lane) tile[k][lane] += row[i + k] * row[j + lane];
        }
      }
      for (int k = 0; k < kRowUnit; ++k) {
#pragma omp simd
        for (int lane = 0; lane < kRowUnit; ++lane)
          sums[(i + k) * columns + j + lane] += tile[k][lane];
      }
    }
  }
}

}  // namespace nearflow
