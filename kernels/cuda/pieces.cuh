// Teacher forcing and the weak form, around the solver. A thread has one variable.
#pragma once

#include "kernels/cuda/losses.cuh"

namespace nearflow::cuda {

/// A thread's place in an array that is [sample][row][variable].
struct Place {
  __device__ Place(const PieceArguments& all, int rows)
      : index(thread_index()),
        sample(index / all.dimension / rows),
        row(static_cast<int>(index / all.dimension % rows)),
        all_(all) {}

  __device__ bool exists() const { return sample < all_.count; }
  __device__ float data(int at) const {
    return all_.data[(static_cast<long>(all_.centres[sample]) + at) * all_.dimension +
                     index % all_.dimension];
  }
  __device__ float& miss(int time) const {
    return all_.misses[(sample * all_.times + time) * all_.dimension + index % all_.dimension];
  }

  const long index, sample;
  const int row;

 private:
  const PieceArguments& all_;
};

__device__ inline bool is_finite(float value) { return fabsf(value) < INFINITY; }

__global__ void force_starts(const PieceArguments all) {
  const Place at(all, 1);
  if (!at.exists()) return;
  const float miss = all.time > 0 ? at.miss(all.time - 1) : 0.0F;
  all.starts[at.index] = at.data(all.time) + (is_finite(miss) ? all.kept * miss : 0.0F);
}

__global__ void note_forced_misses(const PieceArguments all) {
  const Place at(all, 1);
  if (at.exists()) at.miss(all.time) = all.samples[at.index] - at.data(all.time + 1);
}

/// A sample with a solve that was given up gets zeros.
__global__ void write_forced_adjoints(const PieceArguments all) {
  const Place at(all, 1);
  if (!at.exists()) return;
  float sum = 0;
  for (int time = 0; time < all.times; ++time) sum += at.miss(time);
  const float later = all.time + 1 < all.times ? all.start_adjoints[at.index] : 0.0F;
  all.samples[at.index] =
      is_finite(sum) ? 2 * at.miss(all.time) / static_cast<float>(all.times) + all.kept * later
                     : 0.0F;
}

__global__ void gather_stretches(const PieceArguments all) {
  const Place at(all, all.times + all.width - 1);
  if (at.exists()) all.starts[at.index] = at.data(at.row);
}

__global__ void note_weak_misses(const PieceArguments all) {
  const Place at(all, all.times);
  if (!at.exists()) return;
  const long first = at.index + at.sample * (all.width - 1) * all.dimension;
  float sum = 0;
  for (long j = 0; j < all.width; ++j)
    sum += all.bump[j] * all.samples[first + j * all.dimension] +
           all.bump_slope[j] * all.starts[first + j * all.dimension];
  at.miss(at.row) = sum;
}

__global__ void write_weak_adjoints(const PieceArguments all) {
  const Place at(all, all.times + all.width - 1);
  if (!at.exists()) return;
  float sum = 0;
  for (int time = at.row < all.width ? 0 : at.row - all.width + 1;
       time <= at.row && time < all.times; ++time)
    sum += all.bump[at.row - time] * at.miss(time);
  all.samples[at.index] = 2 * sum / static_cast<float>(all.times);
}

}  // namespace nearflow::cuda
