// The sums of the MMD's kernel, or of its gradient, over pairs of points.
#pragma once

#include "kernels/cuda/tile.cuh"

namespace nearflow::cuda {

/// A block for each set and run of rows, and a thread for each row. The points of y pass through
/// shared memory, padded with zeros to kCapacity coordinates so that x stays in registers.
template <int kCapacity, bool kPull>
__global__ void __launch_bounds__(2 * kWarp) sum_pairs(const PairArguments pairs) {
  constexpr int kStride = padded(kCapacity);
  const int d = pairs.dimension;
  const int tile = static_cast<int>(blockDim.x);
  const int tiles = (pairs.rows + tile - 1) / tile;
  const long set = blockIdx.x / tiles;
  const int row =
      pairs.first_row + static_cast<int>(blockIdx.x) % tiles * tile + static_cast<int>(threadIdx.x);
  const bool active = row < pairs.first_row + pairs.rows;
  const long place = set * pairs.x_count + row;
  const float* y = pairs.y + set * pairs.y_set_stride;
  const int own = pairs.x == pairs.y ? row : -1;

  float x[kCapacity];
  float pull[kCapacity] = {};
  double total = 0;
#pragma unroll
  for (int c = 0; c < kCapacity; ++c) x[c] = active && c < d ? pairs.x[place * d + c] : 0.0F;
  for (int first = 0; first < pairs.y_count; first += tile) {
    const int count = pairs.y_count - first < tile ? pairs.y_count - first : tile;
    for (int i = static_cast<int>(threadIdx.x); i < count * kStride; i += tile) {
      shared_floats[i] =
          i % kStride < d ? y[static_cast<long>(first + i / kStride) * d + i % kStride] : 0.0F;
    }
    __syncthreads();
    float sum = 0;
#pragma unroll 4
    for (int j = 0; j < count; ++j) {
      float point[kStride];
#pragma unroll
      for (int c = 0; c < kStride; c += 4)
        load_four(shared_floats + j * kStride + c).copy_to(point + c);
      float r = 0;
#pragma unroll
      for (int c = 0; c < kCapacity; ++c) r += (x[c] - point[c]) * (x[c] - point[c]);
      const float below =
          (((r + pairs.denominator[3]) * r + pairs.denominator[2]) * r + pairs.denominator[1]) * r +
          pairs.denominator[0];
      if (kPull) {
        float above = 1;
#pragma unroll
        for (int n = 5; n >= 0; --n) above = above * r + pairs.slope[n];
        const float slope = __fdividef(above, below * below);
#pragma unroll
        for (int c = 0; c < kCapacity; ++c) pull[c] += slope * (x[c] - point[c]);
      } else if (first + j != own) {
        sum += (((pairs.value[3] * r + pairs.value[2]) * r + pairs.value[1]) * r + pairs.value[0]) /
               below;
      }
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
