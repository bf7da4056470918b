// From a batch's indices to starting states, and from solved samples to losses and adjoints.
#pragma once

#include "kernels/cuda/tile.cuh"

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

/// A thread for each patch at each time.
__global__ void cut_patches(const PatchArguments all) {
  const long index = thread_index();
  if (index / all.count >= all.times) return;
  const unsigned* patch = all.patches + 2 * (index % all.count);
  const float* state = all.states + (index / all.count * all.batch + patch[0]) * all.dimension;
  for (int k = 0; k < all.size; ++k)
    all.points[index * all.size + k] = state[(patch[1] + k) % all.dimension];
}

/// Its adjoint. Patches overlap, and their order must be fixed, so a thread has one value of a
/// state and goes through that state's patches.
__global__ void add_patches(const PatchArguments all) {
  const long index = thread_index();
  const long state = index / all.dimension;
  if (state / all.batch >= all.times) return;
  const auto value = static_cast<int>(index % all.dimension);
  const float* points = all.points + state / all.batch * all.count * all.size;
  const unsigned* own = all.by_sample + state % all.batch;
  float sum = 0;
  for (unsigned at = own[0]; at < own[1]; ++at) {
    const long patch = all.by_sample[at];
    const int k =
        (value + all.dimension - static_cast<int>(all.patches[2 * patch + 1])) % all.dimension;
    if (k < all.size) sum += points[patch * all.size + k];
  }
  all.states[index] = sum;
}

__global__ void add_parts(const SumArguments arguments) {
  const long index = thread_index();
  if (index >= arguments.size) return;
  double sum = arguments.adds ? arguments.sum[index] : 0;
#pragma unroll 8
  for (long part = 0; part < arguments.count; ++part)
    sum += arguments.parts[part * arguments.size + index];
  arguments.sum[index] = static_cast<float>(sum);
}

}  // namespace nearflow::cuda
