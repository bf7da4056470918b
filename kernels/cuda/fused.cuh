// A whole solve, or its whole adjoint, in one launch, with the network in shared memory.
//
// A block advances a tile, which is 16 samples or one neighbourhood, with the weights in shared
// memory. Each sample has its own step size, and each layer is a small matrix product that is
// blocked in registers. For a neighbourhood, the network carries the centre's Jacobian and Hessian,
// and the perturbations never pass through it. A ring is a tile by itself, whose sites pass through
// the network 16 at a time. A Vanilla step makes six launches, copies the weights and the gradient
// through pinned memory, and waits once.
#pragma once

#include "kernels/cuda/dense.cuh"
#include "kernels/cuda/ring_crew.cuh"
#include "kernels/cuda/solver.cuh"

namespace nearflow::cuda {

/// A thread's share of the parameters' gradient, over all the tiles of its block.
template <class Layers>
struct Gradient {
  Four first[2], last[2];
  Four inner[kMostFusedDepth - 1][Layers::kOutputsOfGroup];
  float biases[kMostFusedDepth];  ///< Of the last layer, and then of the inner ones.
};

template <int kWidth, int kColumns>
class FusedNetwork {
 public:
  using Layers = Dense<kWidth, kColumns>;
  static constexpr int kThreads = 2 * kWidth;
  static constexpr int kStride = Layers::kStride;

  /// The first barrier after it makes the weights visible.
  __device__ __forceinline__ explicit FusedNetwork(const SolveArguments& arguments)
      : problem_(arguments.problem), net_(problem_.net), rows_(problem_.rows_of_pass()) {
    for (int i = 4 * thread(); i < net_.size(); i += 4 * kThreads)
      store_four(load_four(net_.weights + i), shared_floats + i);
    float* inputs = hidden() + problem_.hidden_work();
    const int thin = problem_.rows() * kColumns;
    float* adjoints = inputs + 2 * thin;
    float* solver = problem_.shares_solver ? shared_floats + problem_.network_work()
                                           : arguments.solver_work + static_cast<long>(blockIdx.x) *
                                                                         problem_.solver_work();
    tile = {0, kThreads, kColumns, inputs, inputs + thin, adjoints, solver, adjoints};
  }

  /// It begins and ends with a barrier.
  __device__ __forceinline__ void forward(int pass, bool needs_outputs) const {
    __syncthreads();
    Layers::template multiply<kColumns, 1>(tile.inputs + start_of(pass), weights(0), rows_,
                                           net_.ends(), sums(0));
#pragma unroll 1
    for (int layer = 0;; ++layer) {
      __syncthreads();
      hidden_layer(layer).activate(hidden());
      __syncthreads();
      if (layer + 1 == net_.depth) break;
      Layers::multiply_transposed(hidden(), weights(layer + 1), rows_, sums(layer + 1));
    }
    if (!needs_outputs) return;
    Layers::project(hidden(), weights(net_.depth), rows_, net_.dimension,
                    tile.outputs + start_of(pass));
    __syncthreads();
  }

  /// Follows `forward`, and ends with a barrier. Only one layer's activations are kept at a time,
  /// so that two blocks fit on a multiprocessor.
  __device__ __forceinline__ void backward(int pass, Gradient<Layers>& gradient) const {
    float* adjoints = tile.adjoints + start_of(pass);
    Layers::add_thin(adjoints, hidden(), rows_, gradient.last);
    add_states(adjoints, kColumns, net_.dimension, gradient.biases[0]);
    __syncthreads();
    Layers::template multiply<kColumns, 1>(adjoints, weights(net_.depth), rows_, net_.ends(),
                                           hidden());
#pragma unroll 1
    for (int layer = net_.depth - 1;; --layer) {
      __syncthreads();
      hidden_layer(layer).pull_back(hidden());
      if (layer > 0) hidden_layer(layer - 1).activate(hidden());
      __syncthreads();
      if (layer == 0) break;
        // Registers cannot be indexed.
#pragma unroll
      for (int known = 1; known < kMostFusedDepth; ++known) {
        if (known != layer) continue;
        Layers::add_square(sums(layer), hidden(), rows_, gradient.inner[known - 1]);
        add_states(sums(layer), kStride, kWidth, gradient.biases[known]);
      }
      __syncthreads();
      Layers::template multiply<kStride, 4>(sums(layer), weights(layer), rows_, kWidth, hidden());
    }
    Layers::add_thin(tile.inputs + start_of(pass), sums(0), rows_, gradient.first);
    Layers::project(sums(0), weights(0), rows_, net_.dimension, adjoints);
    __syncthreads();
  }

  /// Into zeros.
  __device__ __forceinline__ void store(const Gradient<Layers>& gradient, float* out) const {
    float* quad = out + 4 * Layers::quad();
#pragma unroll 1
    for (int parity = 0; parity < Layers::kParities; ++parity) {
#pragma unroll
      for (int i = 0; i < 4; ++i) {
        const int row = Layers::thin_column() + i % 2;
        if (parity != Layers::parity() || row >= net_.dimension + (i < 2 ? 1 : 0)) continue;
        float* place = quad + (i < 2 ? 0 : net_.offset(net_.depth)) + row * kStride;
        Four sum = load_four(place);
        sum.add(1, i < 2 ? gradient.first[i % 2] : gradient.last[i % 2]);
        store_four(sum, place);
      }
      __syncthreads();
    }
    if (thread() < net_.dimension) out[net_.bias(net_.depth) + thread()] = gradient.biases[0];
#pragma unroll
    for (int layer = 1; layer < kMostFusedDepth; ++layer) {
      if (layer >= net_.depth) continue;
      if (thread() < kWidth) out[net_.bias(layer) + thread()] = gradient.biases[layer];
#pragma unroll
      for (int o = 0; o < Layers::kOutputsOfGroup; ++o)
        store_four(
            gradient.inner[layer - 1][o],
            quad + net_.offset(layer) + (Layers::group() * Layers::kOutputsOfGroup + o) * kStride);
    }
  }

  Tile tile{};

 private:
  __device__ __forceinline__ static int start_of(int pass) { return pass * kPlainTile * kColumns; }
  __device__ __forceinline__ const float* weights(int layer) const {
    return shared_floats + net_.offset(layer);
  }
  __device__ __forceinline__ float* hidden() const { return shared_floats + net_.size(); }
  __device__ __forceinline__ float* sums(int layer) const {
    return hidden() + (layer + 1) * rows_ * kStride;
  }
  __device__ __forceinline__ HiddenLayer hidden_layer(int layer) const {
    return {problem_, shared_floats, layer, sums(layer), kThreads};
  }
  /// A bias's gradient: the sum of a column over the rows that are states.
  __device__ __forceinline__ void add_states(const float* matrix, int stride, int columns,
                                             float& sum) const {
    if (thread() >= columns) return;
    const int states = problem_.neighbors > 0 ? 1 : kPlainTile;
#pragma unroll 4
    for (int row = 0; row < states; ++row) sum += matrix[row * stride + thread()];
  }

  const Problem& problem_;
  const Net& net_;
  const int rows_;
};

template <int kWidth, int kColumns, class AnyCrew>
__global__ void __launch_bounds__(2 * kWidth, 2) solve_tiles(SolveArguments arguments) {
  arguments.problem.net.width = kWidth;  // So that the compiler knows it.
  AnyCrew::declare(arguments.problem);
  const FusedNetwork<kWidth, kColumns> network(arguments);
  Tile tile = network.tile;
  for (tile.index = static_cast<int>(blockIdx.x);
       tile.index * arguments.problem.tile_samples() < arguments.count;
       tile.index += static_cast<int>(gridDim.x)) {
    const Solver<AnyCrew> solver(arguments, tile);
    for (Progress progress = solver.begin(); progress.stage != Solver<AnyCrew>::kDone;
         solver.advance(progress)) {
#pragma unroll 1
      for (int pass = 0; pass < arguments.problem.passes(); ++pass) network.forward(pass, true);
    }
  }
}

template <int kWidth, int kColumns, class AnyCrew>
__global__ void __launch_bounds__(2 * kWidth, 2) pull_back_tiles(SolveArguments arguments) {
  arguments.problem.net.width = kWidth;
  AnyCrew::declare(arguments.problem);
  const int samples = arguments.problem.tile_samples();
  const FusedNetwork<kWidth, kColumns> network(arguments);
  Gradient<Dense<kWidth, kColumns>> gradient{};
  Tile tile = network.tile;
  for (tile.index = static_cast<int>(blockIdx.x); tile.index * samples < arguments.count;
       tile.index += static_cast<int>(gridDim.x)) {
    int longest = 0;
    for (int i = tile.index * samples; i < (tile.index + 1) * samples && i < arguments.count; ++i)
      longest = arguments.tape.lengths[i] > longest ? arguments.tape.lengths[i] : longest;
    const Adjoint<AnyCrew> adjoint(arguments, tile);
    Progress progress = adjoint.begin();
    for (int evaluation = 0; evaluation < arguments.problem.evaluations(longest); ++evaluation) {
      adjoint.prepare(progress, evaluation);
#pragma unroll 1
      for (int pass = 0; pass < arguments.problem.passes(); ++pass) {
        network.forward(pass, arguments.problem.neighbors > 0);
        network.backward(pass, gradient);
      }
      adjoint.conclude(progress);
    }
  }
  network.store(gradient,
                arguments.gradients + static_cast<long>(blockIdx.x) * arguments.problem.net.size());
}

}  // namespace nearflow::cuda
