// The threads that work on one sample.
#pragma once

#include "kernels/cuda/arguments.hpp"

namespace nearflow::cuda {

extern __shared__ float shared_floats[];

constexpr unsigned kWholeWarp = 0xffffffffU;

__device__ inline int lane() { return static_cast<int>(threadIdx.x) % kWarp; }

/// Every lane gets the same bits, since a butterfly adds the same pairs in each.
__device__ inline float warp_sum(float value) {
  for (int distance = kWarp / 2; distance > 0; distance /= 2)
    value += __shfl_xor_sync(kWholeWarp, value, distance);
  return value;
}

class Crew {
 public:
  /// The whole block calls this. It copies the weights to shared memory where they fit.
  __device__ explicit Crew(const Problem& problem)
      : net(problem.net),
        warps(problem.crew_warps()),
        size(warps * kWarp),
        rank(static_cast<int>(threadIdx.x) % size) {
    const int per_block = static_cast<int>(blockDim.x) / size;
    const int in_block = static_cast<int>(threadIdx.x) / size;
    index = static_cast<int>(blockIdx.x) * per_block + in_block;
    count = static_cast<int>(gridDim.x) * per_block;
    float* free = shared_floats;
    if (net.transposed == nullptr) {
      for (int i = static_cast<int>(threadIdx.x); i < net.size(); i += static_cast<int>(blockDim.x))
        free[i] = net.weights[i];
      __syncthreads();
      net.weights = free;
      free += net.size();
    }
    work_ = problem.global_work != nullptr
                ? problem.global_work + static_cast<long>(index) * problem.crew_work()
                : free + in_block * problem.crew_work();
    partial_sums_ = take(warps);
  }

  __device__ int warp() const { return rank / kWarp; }

  /// The next `floats` of the crew's work space.
  __device__ float* take(int floats) {
    work_ += floats;
    return work_ - floats;
  }

  __device__ void sync() const {
    if (warps > 1) {
      __syncthreads();
    } else {
      __syncwarp();
    }
  }

  /// Every thread gets the same bits, so that all take the same branch on them.
  __device__ float sum(float value) const {
    value = warp_sum(value);
    if (warps == 1) return value;
    if (lane() == 0) partial_sums_[warp()] = value;
    sync();
    value = 0;
    for (int w = 0; w < warps; ++w) value += partial_sums_[w];
    sync();
    return value;
  }

  Net net;
  const int warps;
  const int size;
  const int rank;
  int index;  ///< Among the crews of the launch.
  int count;

 private:
  float* work_;
  float* partial_sums_;
};

}  // namespace nearflow::cuda
