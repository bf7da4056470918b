// The threads that own one sample of a tile, and the way between its state and the network's rows.
// A thread owns the components rank, rank + size, ... of each of the sample's arrays.
#pragma once

#include "kernels/cuda/activate.cuh"

namespace nearflow::cuda {

using tsit5::kStages;

static __constant__ tsit5::Tableau<float> kTableau{};

class Crew {
 public:
  __device__ __forceinline__ Crew(const SolveArguments& all, const Tile& own)
      : arguments(all),
        problem(all.problem),
        tile(own),
        size(own.threads / problem.tile_samples()),
        rank(thread() % size),
        index(thread() / size),
        sample(static_cast<long>(own.index) * problem.tile_samples() + index),
        floats(problem.state_size()),
        d_(problem.net.dimension),
        work_(own.solver + index * floats),
        array_stride_(problem.tile_samples() * floats) {}

  /// Lets the compiler know what this kind of crew never meets.
  __device__ __forceinline__ static void declare(Problem& own) { own.sites = 0; }

  template <class Visit>
  __device__ __forceinline__ void for_each(const Visit& visit) const {
#pragma unroll 1
    for (int i = rank; i < floats; i += size) visit(i);
  }

  /// The first seven are the stages'.
  __device__ __forceinline__ float* array(int number) const {
    return work_ + number * array_stride_;
  }
  /// The state at which the field is evaluated.
  __device__ __forceinline__ float* point() const { return array(kStages); }

  /// A neighbourhood's threads read each other's components.
  __device__ __forceinline__ void sync_neighborhood() const {
    if (problem.neighbors > 0) __syncthreads();
  }

  /// Sets the inputs that never change. Every thread of the block calls it.
  __device__ __forceinline__ void clear_rows() const {
    const bool has_axes = problem.neighbors > 0 && !problem.pushes();
    for (int i = thread(); i < problem.rows() * tile.columns; i += tile.threads) {
      const int row = i / tile.columns;
      const int column = i % tile.columns;
      const bool is_one =
          row < problem.tile_samples() ? column == d_ : has_axes && row <= d_ && column == row - 1;
      tile.inputs[i] = is_one ? 1.0F : 0.0F;
    }
    __syncthreads();
  }

  __device__ __forceinline__ void set_point(int i, float value) const {
    point()[i] = value;
    if (i < d_ || problem.pushes()) tile.inputs[place_of(i)] = value;
  }

  /// Component i of the field at the point, once the network has run.
  __device__ __forceinline__ float slope(int i) const {
    if (i < d_)
      return tile.outputs[place_of(i)] +
             problem.net.weights[problem.net.bias(problem.net.depth) + i];
    if (problem.pushes())
      return tile.outputs[place_of(i)] +
             0.5F * tile.outputs[place_of(i) + problem.neighbors * tile.columns];
    const int output = i % d_;
    const float* omega = point() + i - output - 1;
    const float* derivatives = tile.outputs + output;
    float sum = 0;
    with_directions(problem, [&](const auto& directions) {
      directions.for_each([&](int j) { sum += derivatives[j * tile.columns] * omega[j]; });
      directions.for_each_pair([&](int row, int j, int k) {
        sum += (j == k ? 0.5F : 1.0F) * omega[j] * omega[k] * derivatives[row * tile.columns];
      });
    });
    return sum;
  }

  /// From the adjoints of the slope to those of the network's outputs. It writes every column.
  __device__ __forceinline__ void set_output_adjoints(const float* adjoints) const {
    if (problem.neighbors == 0) {
      for (int c = rank; c < tile.columns; c += size)
        tile.adjoints[index * tile.columns + c] = c < d_ ? adjoints[c] : 0.0F;
      return;
    }
    for (int i = thread(); i < problem.rows() * tile.columns; i += tile.threads) {
      const int row = i / tile.columns;
      const int c = i % tile.columns;
      tile.adjoints[i] =
          c < d_ && row < problem.used_rows() ? output_adjoint(row, adjoints + c) : 0.0F;
    }
  }

  /// Component i of the point's adjoint, once the network has run back.
  __device__ __forceinline__ float point_adjoint(int i, const float* adjoints) const {
    if (i < d_ || problem.pushes()) return tile.adjoints[place_of(i)];
    const int own = i % d_;
    float sum = 0;
#pragma unroll 1
    for (int k = -1; k < d_; ++k) {
      // The Jacobian's row, and then each of the Hessian's that has this direction.
      const int low = k < own ? k : own;
      const int row = 1 + (k < 0 ? own : d_ + low * (2 * d_ - low - 1) / 2 + k + own - low);
      float dot = 0;
      for (int o = 0; o < d_; ++o)
        dot += tile.outputs[row * tile.columns + o] * adjoints[i - own + o];
      sum += k < 0 ? dot : dot * point()[i - own + k];
    }
    return sum;
  }

  /// Adds up two numbers over the crew, to the same bits in each thread. The whole block calls it.
  __device__ __forceinline__ void add_up(float& a, float& b) const {
    float* parts = tile.partial_sums + index * size;
    parts[rank] = a;
    parts[tile.threads + rank] = b;
    __syncthreads();
    Four sums[2] = {};
    for (int i = 0; i < size; i += 4) {
      sums[0].add(1, load_four(parts + i));
      sums[1].add(1, load_four(parts + tile.threads + i));
    }
    a = (sums[0].at[0] + sums[0].at[1]) + (sums[0].at[2] + sums[0].at[3]);
    b = (sums[1].at[0] + sums[1].at[1]) + (sums[1].at[2] + sums[1].at[3]);
    __syncthreads();
  }

  /// Whether it holds for any crew of the block.
  __device__ __forceinline__ bool any(bool holds) const {
    if (rank == 0) tile.partial_sums[index] = holds ? 1.0F : 0.0F;
    __syncthreads();
    float count = 0;
    for (int i = 0; i < problem.tile_samples(); ++i) count += tile.partial_sums[i];
    return count > 0;
  }

  const SolveArguments& arguments;
  const Problem& problem;
  const Tile tile;
  const int size, rank, index;
  const long sample;
  const int floats;

 private:
  /// Of a component that has a row of its own.
  __device__ __forceinline__ int place_of(int i) const {
    return i < d_ ? index * tile.columns + i : i / d_ * tile.columns + i % d_;
  }

  /// `adjoints` starts at the output's component of the centre.
  __device__ __forceinline__ float output_adjoint(int row, const float* adjoints) const {
    const int neighbors = problem.neighbors;
    if (row == 0 || problem.pushes())
      return row <= neighbors ? adjoints[row * d_] : 0.5F * adjoints[(row - neighbors) * d_];
    int j = row - 1;
    int k = -1;
    if (row > d_) {
      for (j = 0, k = row - 1 - d_; k >= d_; k -= d_ - ++j) {
      }
    }
    const float* along_j = point() + j;
    const float* along_k = point() + (k < 0 ? j : k);
    float sum = 0;
#pragma unroll 4
    for (int at = d_; at < floats; at += d_)
      sum += adjoints[at] * along_j[at] * (k < 0 ? 1.0F : along_k[at]);
    return j == k ? 0.5F * sum : sum;
  }

  const int d_;
  float* const work_;
  const int array_stride_;
};

}  // namespace nearflow::cuda
