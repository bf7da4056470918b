// The sums of the MMD's kernel, or of its gradient, over pairs of points.
#pragma once

#include "kernels/cuda/tile.cuh"

namespace nearflow::cuda {

/// A block for each set and run of rows, and a thread for each row. The points of y pass through
/// shared memory, padded with zeros to kCapacity coordinates so that x stays in registers.
template <int kCapacity, bool kPull>
__global__ void __launch_bounds__(2 * kWarp) sum_pairs(const PairArguments pairs) {
  constexpr int kStride = padded(kCapacity);
  // A pair is one long chain of operations, so several go side by side where registers allow.
  constexpr int kAtOnce = kCapacity <= 6 ? 8 : 1;
  const int d = pairs.dimension;
  const int tile = static_cast<int>(blockDim.x);
  const int tiles = (pairs.rows + tile - 1) / tile;
  const long set = blockIdx.x / tiles;
  const int row =
      pairs.first_row + static_cast<int>(blockIdx.x) % tiles * tile + static_cast<int>(threadIdx.x);
  const bool active = row < pairs.first_row + pairs.rows;
  const long place = set * pairs.x_count + row;
  const float* y = pairs.y + set % pairs.y_sets * pairs.y_count * d;

  float x[kCapacity];
  float pull[kCapacity] = {};
  double total = 0;
#pragma unroll
  for (int c = 0; c < kCapacity; ++c) x[c] = active && c < d ? pairs.x[place * d + c] : 0.0F;
  for (int first = 0; first < pairs.y_count; first += tile) {
    const int count = pairs.y_count - first < tile ? pairs.y_count - first : tile;
    for (int i = static_cast<int>(threadIdx.x); i < tile * kStride; i += tile) {
      shared_floats[i] = i % kStride < d && i / kStride < count
                             ? y[static_cast<long>(first + i / kStride) * d + i % kStride]
                             : 0.0F;
    }
    __syncthreads();
    float sum = 0;
#pragma unroll 1
    for (int j = 0; j < count; j += kAtOnce) {
      float away[kAtOnce][kStride];
      float r[kAtOnce] = {};
      float above[kAtOnce];
      float below[kAtOnce];
      const auto each = [](const auto& step) {
#pragma unroll
        for (int k = 0; k < kAtOnce; ++k) step(k);
      };
#pragma unroll
      for (int c = 0; c < kStride; c += 4)
        each([&](int k) { load_four(shared_floats + (j + k) * kStride + c).copy_to(away[k] + c); });
#pragma unroll
      for (int c = 0; c < kCapacity; ++c) {
        each([&](int k) { away[k][c] = x[c] - away[k][c]; });
        each([&](int k) { r[k] += away[k][c] * away[k][c]; });
      }
      each([&](int k) {
        above[k] = kPull ? 1 : pairs.value[3];
        below[k] = 1;
      });
#pragma unroll
      for (int n = 3; n >= 0; --n)
        each([&](int k) { below[k] = below[k] * r[k] + pairs.denominator[n]; });
#pragma unroll
      for (int n = kPull ? 5 : 2; n >= 0; --n)
        each([&](int k) { above[k] = above[k] * r[k] + (kPull ? pairs.slope : pairs.value)[n]; });
      each([&](int k) {
        above[k] = kPull ? __fdividef(above[k], below[k] * below[k]) : above[k] / below[k];
      });
      each([&](int k) {
        const float term =
            j + k < count ? above[k] * (first + j + k == row ? pairs.diagonal : 1.0F) : 0.0F;
        sum += term;
#pragma unroll
        for (int c = 0; c < kCapacity; ++c) pull[c] += term * away[k][c];
      });
    }
    total += sum;
    __syncthreads();
  }
  if (active && !kPull) pairs.values[place] += pairs.weight * total;
#pragma unroll
  for (int c = 0; c < kCapacity; ++c) {
    if (active && kPull && c < d)
      pairs.pulls[place * d + c] += static_cast<float>(pairs.weight) * pull[c];
  }
}

}  // namespace nearflow::cuda
