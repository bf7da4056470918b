// A crew whose sample is a ring. Each of its sites is a row of the network, with its window.
#pragma once

#include "kernels/cuda/crew.cuh"

namespace nearflow::cuda {

class RingCrew : public Crew {
 public:
  using Crew::Crew;

  __device__ __forceinline__ static void declare(Problem& own) { own.neighbors = 0; }

  __device__ __forceinline__ void clear_rows() const {
    for (int i = thread(); i < problem.rows() * tile.columns; i += tile.threads)
      tile.inputs[i] = i / tile.columns < problem.sites && i % tile.columns == problem.net.dimension
                           ? 1.0F
                           : 0.0F;
    __syncthreads();
  }

  __device__ __forceinline__ void set_point(int i, float value) const {
    point()[i] = value;
    for_each_window(i, [&](int place) { tile.inputs[place] = value; });
  }

  __device__ __forceinline__ float slope(int i) const {
    const int output = i % problem.components;
    return tile.outputs[i / problem.components * tile.columns + output] +
           problem.net.weights[problem.net.bias(problem.net.depth) + output];
  }

  __device__ __forceinline__ void set_output_adjoints(const float* adjoints) const {
    for (int i = thread(); i < problem.rows() * tile.columns; i += tile.threads) {
      const int site = i / tile.columns;
      const int output = i % tile.columns;
      tile.adjoints[i] = site < problem.sites && output < problem.components
                             ? adjoints[site * problem.components + output]
                             : 0.0F;
    }
  }

  __device__ __forceinline__ float point_adjoint(int i, const float* /*adjoints*/) const {
    float sum = 0;
    for_each_window(i, [&](int place) { sum += tile.adjoints[place]; });
    return sum;
  }

 private:
  /// Calls visit(place among the rows) for each window that holds component i.
  template <class Visit>
  __device__ __forceinline__ void for_each_window(int i, const Visit& visit) const {
    const int m = problem.components;
    const int window = problem.net.dimension / m;
    for (int k = 0; k < window; ++k)
      visit((i / m + window / 2 - k + problem.sites) % problem.sites * tile.columns + k * m +
            i % m);
  }
};

}  // namespace nearflow::cuda
