// From a batch's indices to starting states, and from solved samples to losses and adjoints.
#pragma once

#include "kernels/cuda/crew.cuh"

namespace nearflow::cuda {

__device__ inline long thread_index() {
  return static_cast<long>(blockIdx.x) * blockDim.x + threadIdx.x;
}

/// Column 0 of a sample is its centre, and the others are its neighbours.
__device__ inline const float* data_point(const BatchArguments& batch, long sample, int column,
                                          int step) {
  const long index = column == 0 ? batch.centres[sample]
                                 : batch.neighbor_indices[sample * batch.neighbors + column - 1];
  return batch.data + (index + step) * batch.dimension;
}

/// A thread for each column of each sample of the share.
__global__ void gather_starts(const BatchArguments batch) {
  const long index = thread_index();
  const long sample = batch.first + index / (batch.neighbors + 1);
  const int column = static_cast<int>(index % (batch.neighbors + 1));
  if (sample >= batch.first + batch.count) return;
  const float* centre = batch.given_starts != nullptr
                            ? batch.given_starts + sample * batch.dimension
                            : data_point(batch, sample, 0, 0);
  for (int c = 0; c < batch.dimension; ++c) {
    batch.starts[index * batch.dimension + c] =
        column == 0 ? centre[c] : data_point(batch, sample, column, 0)[c] - centre[c];
  }
}

/// DySLIM's data clouds: a thread for each step, from 0, of each sample of the whole batch.
__global__ void gather_targets(const BatchArguments batch) {
  const long index = thread_index();
  const auto step = static_cast<int>(index / batch.batch);
  if (step > batch.times) return;
  for (int c = 0; c < batch.dimension; ++c)
    batch.targets[index * batch.dimension + c] = data_point(batch, index % batch.batch, 0, step)[c];
}

/// A thread's sample time of one sample of the share.
struct SampleTime {
  __device__ explicit SampleTime(const BatchArguments& batch)
      : index(thread_index()),
        sample(batch.first + index / batch.times),
        time(static_cast<int>(index % batch.times)),
        state(index * (batch.neighbors + 1) * batch.dimension),
        cloud((batch.neighbors > 0 ? index * batch.neighbors
                                   : static_cast<long>(time) * batch.batch + sample) *
              batch.dimension) {}

  long index;
  long sample;
  int time;
  long state;  ///< Its offset in `samples`.
  long cloud;  ///< And in `moved`.
};

/// Writes squared misses, and the clouds for the pair sums.
__global__ void compare_with_data(const BatchArguments batch) {
  const SampleTime at(batch);
  if (at.sample >= batch.first + batch.count) return;
  const int d = batch.dimension;
  const float* state = batch.samples + at.state;
  const float* target = data_point(batch, at.sample, 0, at.time + 1);
  float sum = 0;
  for (int c = 0; c < d; ++c) {
    const float miss = state[c] - target[c];
    sum += miss * miss;
    if (batch.neighbors == 0 && batch.moved != nullptr) batch.moved[at.cloud + c] = state[c];
    for (int k = 0; k < batch.neighbors; ++k) {
      batch.moved[at.cloud + k * d + c] = miss + state[(k + 1) * d + c];
      batch.targets[at.cloud + k * d + c] =
          data_point(batch, at.sample, k + 1, at.time + 1)[c] - target[c];
    }
  }
  batch.misses[at.index] = sum;
}

/// Replaces the samples by the loss's derivatives in them.
__global__ void write_adjoints(const BatchArguments batch) {
  const SampleTime at(batch);
  if (at.sample >= batch.first + batch.count) return;
  const int d = batch.dimension;
  float* state = batch.samples + at.state;
  for (int c = 0; c < d; ++c) {
    float sum = 2 * (state[c] - data_point(batch, at.sample, 0, at.time + 1)[c]) /
                static_cast<float>(batch.times);
    if (batch.neighbors == 0 && batch.pulls != nullptr) sum += batch.pulls[at.cloud + c];
    for (int k = 0; k < batch.neighbors; ++k)
      sum += state[(k + 1) * d + c] = batch.pulls[at.cloud + k * d + c];
    state[c] = sum;
  }
}

/// A block for each set and run of rows, and a thread for each row. The points of y pass through
/// shared memory, padded with zeros to kCapacity coordinates so that x stays in registers.
template <int kCapacity, bool kPull>
__global__ void __launch_bounds__(kMostThreads, 1) sum_pairs(const PairArguments pairs) {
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
    for (int i = static_cast<int>(threadIdx.x); i < count * kCapacity; i += tile) {
      shared_floats[i] = i % kCapacity < d
                             ? y[static_cast<long>(first + i / kCapacity) * d + i % kCapacity]
                             : 0.0F;
    }
    __syncthreads();
    float sum = 0;
    for (int j = 0; j < count; ++j) {
      const float* point = shared_floats + j * kCapacity;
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
        const float slope = above / (below * below);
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

// Instantiated here, so that a compiler that sees only device code builds them too.
#define NEARFLOW_PAIR_CAPACITIES(EACH) EACH(3) EACH(4) EACH(6) EACH(16) EACH(40)
#define NEARFLOW_INSTANTIATE(capacity)                                      \
  template __global__ void sum_pairs<capacity, false>(const PairArguments); \
  template __global__ void sum_pairs<capacity, true>(const PairArguments);
NEARFLOW_PAIR_CAPACITIES(NEARFLOW_INSTANTIATE)
#undef NEARFLOW_INSTANTIATE

}  // namespace nearflow::cuda
