// The layers' products, from shared memory, by 2 kWidth threads. A matrix has rows of hidden units,
// or thin ones of kColumns. The number of rows is a multiple of four.
#pragma once

#include "kernels/cuda/tile.cuh"

namespace nearflow::cuda {

template <int kWidth, int kColumns>
struct Dense {
  static constexpr int kStride = kWidth + 4;
  static constexpr int kQuads = kWidth / 4;
  /// The threads come in this many groups, each of which covers a row with its quads.
  static constexpr int kGroups = 8;
  static constexpr int kOutputsOfGroup = kWidth / kGroups;

  __device__ __forceinline__ static int quad() { return static_cast<int>(threadIdx.x % kQuads); }
  __device__ __forceinline__ static int group() { return static_cast<int>(threadIdx.x / kQuads); }

  /// out = left * right, where `right` has `inner` rows. A thread has two rows of one quad.
  template <int kLeftStride, int kUnrolled>
  __device__ __forceinline__ static void multiply(const float* left, const float* right, int rows,
                                                  int inner, float* out) {
#pragma unroll 1
    for (int row = 2 * group(); row < rows; row += 2 * kGroups) {
      Four sums[2] = {};
      const float* a = left + row * kLeftStride;
      const float* b = right + 4 * quad();
#pragma unroll kUnrolled
      for (int k = 0; k < inner; k += 4) {
        const Four factors[] = {load_four(a + k), load_four(a + kLeftStride + k)};
        Four entries[4];
#pragma unroll
        for (int j = 0; j < 4; ++j) entries[j] = load_four(b + (k + j) * kStride);
#pragma unroll
        for (int j = 0; j < 4; ++j) {
          sums[0].add(factors[0].at[j], entries[j]);
          sums[1].add(factors[1].at[j], entries[j]);
        }
      }
      store_four(sums[0], out + row * kStride + 4 * quad());
      store_four(sums[1], out + (row + 1) * kStride + 4 * quad());
    }
  }

  /// out = left * transposed(weights). Neighbouring threads read neighbouring rows of the weights.
  __device__ __forceinline__ static void multiply_transposed(const float* left,
                                                             const float* weights, int rows,
                                                             float* out) {
#pragma unroll 1
    for (int row = 2 * group(); row < rows; row += 2 * kGroups) {
      float sums[2][4] = {};
      const float* a = left + row * kStride;
      const float* b = weights + quad() * kStride;
#pragma unroll 4
      for (int k = 0; k < kWidth; k += 4) {
        const Four factors[] = {load_four(a + k), load_four(a + kStride + k)};
        Four entries[4];
#pragma unroll
        for (int o = 0; o < 4; ++o) entries[o] = load_four(b + o * kQuads * kStride + k);
#pragma unroll
        for (int j = 0; j < 16; ++j) {
          sums[0][j % 4] += factors[0].at[j / 4] * entries[j % 4].at[j / 4];
          sums[1][j % 4] += factors[1].at[j / 4] * entries[j % 4].at[j / 4];
        }
      }
#pragma unroll
      for (int j = 0; j < 8; ++j)
        out[(row + j / 4) * kStride + quad() + j % 4 * kQuads] = sums[j / 4][j % 4];
    }
  }

  /// The same for a few rows of weights, into a thin matrix. A thread has two rows of one column.
  __device__ __forceinline__ static void project(const float* left, const float* weights, int rows,
                                                 int outputs, float* out) {
    const int column = static_cast<int>(threadIdx.x % kColumns);
#pragma unroll 1
    for (int row = 2 * static_cast<int>(threadIdx.x / kColumns); row < rows && column < outputs;
         row += 4 * kWidth / kColumns) {
      float sums[2][4] = {};
#pragma unroll 4
      for (int k = 0; k < kWidth; k += 4) {
        const Four entries = load_four(weights + column * kStride + k);
        const Four factors[] = {load_four(left + row * kStride + k),
                                load_four(left + (row + 1) * kStride + k)};
#pragma unroll
        for (int j = 0; j < 8; ++j)
          sums[j / 4][j % 4] += factors[j / 4].at[j % 4] * entries.at[j % 4];
      }
#pragma unroll
      for (int r = 0; r < 2; ++r)
        out[(row + r) * kColumns + column] = (sums[r][0] + sums[r][1]) + (sums[r][2] + sums[r][3]);
    }
  }

  /// Adds transposed(left) * right to a square matrix, of which a thread has its group's rows of
  /// one quad.
  __device__ __forceinline__ static void add_square(const float* left, const float* right, int rows,
                                                    Four (&sums)[kOutputsOfGroup]) {
    left += group() * kOutputsOfGroup;
    right += 4 * quad();
#pragma unroll 1
    for (const float* end = right + rows * kStride; right != end;
         left += 4 * kStride, right += 4 * kStride) {
      Four entries[4];
      Four factors[4][kOutputsOfGroup / 4];
#pragma unroll
      for (int r = 0; r < 4; ++r) {
        entries[r] = load_four(right + r * kStride);
#pragma unroll
        for (int o = 0; o < kOutputsOfGroup; o += 4)
          factors[r][o / 4] = load_four(left + r * kStride + o);
      }
#pragma unroll
      for (int r = 0; r < 4; ++r) {
#pragma unroll
        for (int o = 0; o < kOutputsOfGroup; ++o)
          sums[o].add(factors[r][o / 4].at[o % 4], entries[r]);
      }
    }
  }

  /// The same for a thin `left`. A thread has two of its columns. Where that leaves half of the
  /// groups over, it has only the even or the odd rows.
  static constexpr int kParities = 2 * kGroups / kColumns;
  __device__ __forceinline__ static int thin_column() { return group() % (kColumns / 2) * 2; }
  __device__ __forceinline__ static int parity() { return group() / (kColumns / 2); }
  __device__ __forceinline__ static void add_thin(const float* left, const float* right, int rows,
                                                  Four (&sums)[2]) {
    left += parity() * kColumns + thin_column();
    right += parity() * kStride + 4 * quad();
#pragma unroll 1
    for (const float* end = right + rows * kStride; right != end;
         left += 4 * kColumns, right += 4 * kStride) {
#pragma unroll
      for (int r = 0; r < 4; r += kParities) {
        const float2 factors = *reinterpret_cast<const float2*>(left + r * kColumns);
        const Four entries = load_four(right + r * kStride);
        sums[0].add(factors.x, entries);
        sums[1].add(factors.y, entries);
      }
    }
  }
};

}  // namespace nearflow::cuda
