#include "tools/benchmarks/peak.hpp"

#include <benchmark/benchmark.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tools/benchmarks/peak.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace nearflow::HWY_NAMESPACE {

double multiply_adds(int rounds) {
  namespace hn = hwy::HWY_NAMESPACE;
  constexpr int kChains = 12;
  const hn::ScalableTag<float> tag;
  const auto factor = hn::Set(tag, 1 - 1 / static_cast<float>(rounds));
  hn::Vec<decltype(tag)> sums[kChains];
  for (int i = 0; i < kChains; ++i) sums[i] = hn::Set(tag, static_cast<float>(i));
  for (int round = 0; round < rounds; ++round) {
#pragma GCC unroll 12
    for (auto& sum : sums) sum = hn::MulAdd(sum, factor, factor);
  }
  auto total = factor;
#pragma GCC unroll 12
  for (const auto& sum : sums) total += sum;
  benchmark::DoNotOptimize(hn::GetLane(hn::SumOfLanes(tag, total)));
  return 2.0 * rounds * kChains * static_cast<double>(hn::Lanes(tag));
}

}  // namespace nearflow::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace nearflow {

HWY_EXPORT(multiply_adds);

double run_multiply_adds(int rounds) { return HWY_DYNAMIC_DISPATCH(multiply_adds)(rounds); }

}  // namespace nearflow
#endif
