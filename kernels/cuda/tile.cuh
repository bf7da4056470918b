// What a block's threads share.
#pragma once

#include "kernels/cuda/arguments.hpp"

namespace nearflow::cuda {

extern __shared__ __align__(16) float shared_floats[];

__device__ __forceinline__ int thread() { return static_cast<int>(threadIdx.x); }

/// One load or store moves all four.
struct alignas(16) Four {
  float at[4];

  __device__ __forceinline__ void copy_to(float* values) const {
#pragma unroll
    for (int i = 0; i < 4; ++i) values[i] = at[i];
  }
  __device__ __forceinline__ void add(float factor, const Four& other) {
#pragma unroll
    for (int i = 0; i < 4; ++i) at[i] += factor * other.at[i];
  }
};

__device__ __forceinline__ Four load_four(const float* from) {
  const float4 value = *reinterpret_cast<const float4*>(from);
  return {{value.x, value.y, value.z, value.w}};
}
__device__ __forceinline__ void store_four(const Four& four, float* to) {
  *reinterpret_cast<float4*>(to) = {four.at[0], four.at[1], four.at[2], four.at[3]};
}

/// Where the solver meets the network. The first three are [row][column].
struct Tile {
  int index;
  int threads;
  int columns;
  float* inputs;    ///< After a row's coordinates comes a one if it is a state, for the bias.
  float* outputs;   ///< Without the last bias.
  float* adjoints;  ///< Those of the outputs, which the network replaces by those of the inputs.
  float* solver;
  float* partial_sums;  ///< Two for each thread, in shared memory.
};

}  // namespace nearflow::cuda
