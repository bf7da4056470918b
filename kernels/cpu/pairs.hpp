// Sums of the MMD kernel, and of its gradient, over pairs of points.
#pragma once

#include "core/points.hpp"
#include "kernels/cpu/buffer.hpp"
#include "kernels/mmd_kernel.hpp"

namespace nearflow::cpu {

/// Points as [coordinate][stride]. Up to kCloudSlack floats past a row's points may be read.
struct Cloud {
  const float* data;
  int dimension;
  int count;
  int stride;

  Cloud part(Range range) const { return {data + range.first, dimension, range.count, stride}; }
};

inline constexpr int kCloudSlack = 64;

/// A stride with slack that is an odd number of cache lines, so that rows share no cache sets.
inline int cloud_stride(int count) { return round_up(count + kCloudSlack, 32) + 16; }

/// The sum of the kernel over pairs from x and y.
double sum_across(const RationalKernel& kernel, Cloud x, Cloud y);
/// The sum of the kernel over ordered pairs of distinct points.
double sum_within(const RationalKernel& kernel, Cloud x);

/// Adds sum_j w(x_i, y_j) (x_i - y_j) to point i of `pull`, which is laid out like x and whose
/// slack is overwritten. The kernel's gradient in x_i is 2 slope_scale w (x_i - y_j).
void pull_across(const RationalKernel& kernel, Cloud x, Cloud y, float* pull);
/// The same with y = x, in half the time.
void pull_within(const RationalKernel& kernel, Cloud x, float* pull);

/// Two small sets of points in each lane of a tile, as [point][coordinate][kTile].
struct TileClouds {
  const float* x;
  const float* y;
  int dimension;
  int points;
  int lanes;
};

/// Writes each lane's MMD^2.
void tile_mmd(const RationalKernel& kernel, const MmdWeights& weights, TileClouds clouds,
              float* mmd);
/// Writes `scale` times the gradient of each lane's MMD^2 in x.
void tile_mmd_gradient(const RationalKernel& kernel, const MmdWeights& weights, TileClouds clouds,
                       float scale, float* gradient);

}  // namespace nearflow::cpu
