// Compiles the pair sums for every instruction set, and picks one at run time.
#include "kernels/cpu/pairs.hpp"

#include <algorithm>
#include <numeric>

#include "kernels/cpu/tile.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/cpu/pairs.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace nearflow::cpu::HWY_NAMESPACE {
namespace {
// clang-format off
#include "kernels/cpu/simd-inl.hpp"
#include "kernels/cpu/pairs-inl.hpp"
// clang-format on

/// Without `y`, the pairs are those within x.
void add_pair_sums(const RationalKernel& kernel, Cloud x, const Cloud* y, bool slope, float* out) {
  const auto run = [&](const auto& sums) HWY_ATTR { y ? sums.across(*y) : sums.within(); };
  with_dimension(x.dimension, [&](auto dim) HWY_ATTR {
    if (slope) return run(PairSums<decltype(dim), true>(kernel, dim, x, out));
    run(PairSums<decltype(dim), false>(kernel, dim, x, out));
  });
}

/// Without `scale`, writes values and not gradients.
void write_tile_mmd(const RationalKernel& kernel, const MmdWeights& weights, TileClouds clouds,
                    const float* scale, float* out) {
  with_dimension(clouds.dimension, [&](auto dim) HWY_ATTR {
    if (scale) return lane_mmd_gradient(dim, kernel, weights, clouds, *scale, out);
    lane_mmd(dim, kernel, weights, clouds, out);
  });
}

}  // namespace
}  // namespace nearflow::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace nearflow::cpu {

HWY_EXPORT(add_pair_sums);
HWY_EXPORT(write_tile_mmd);

namespace {

double sum_rows(const RationalKernel& kernel, Cloud x, const Cloud* y) {
  thread_local Buffer<float> rows;
  rows.assign(x.count + kCloudSlack, 0.0F);
  HWY_DYNAMIC_DISPATCH(add_pair_sums)(kernel, x, y, false, rows.data());
  return std::accumulate(rows.begin(), rows.begin() + x.count, 0.0);
}

}  // namespace

double sum_across(const RationalKernel& kernel, Cloud x, Cloud y) {
  return sum_rows(kernel, x, &y);
}

double sum_within(const RationalKernel& kernel, Cloud x) {
  const double at_zero = kernel.value[0] / kernel.denominator[0];
  return sum_rows(kernel, x, nullptr) - x.count * at_zero;
}

void pull_across(const RationalKernel& kernel, Cloud x, Cloud y, float* pull) {
  HWY_DYNAMIC_DISPATCH(add_pair_sums)(kernel, x, &y, true, pull);
}

void pull_within(const RationalKernel& kernel, Cloud x, float* pull) {
  HWY_DYNAMIC_DISPATCH(add_pair_sums)(kernel, x, nullptr, true, pull);
}

void tile_mmd(const RationalKernel& kernel, const MmdWeights& weights, TileClouds clouds,
              float* mmd) {
  HWY_DYNAMIC_DISPATCH(write_tile_mmd)(kernel, weights, clouds, nullptr, mmd);
}

void tile_mmd_gradient(const RationalKernel& kernel, const MmdWeights& weights, TileClouds clouds,
                       float scale, float* gradient) {
  HWY_DYNAMIC_DISPATCH(write_tile_mmd)(kernel, weights, clouds, &scale, gradient);
}

}  // namespace nearflow::cpu
#endif
