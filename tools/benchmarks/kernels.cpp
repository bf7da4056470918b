// The CPU kernels alone. "of_peak" is a kernel's rate over that of bare fused multiply-adds, which
// are timed in turns with it, so that a change of clock speed or of load falls on both.
#include <benchmark/benchmark.h>

#include <chrono>
#include <numeric>

#include "core/random.hpp"
#include "kernels/cpu/flush_denormals.hpp"
#include "kernels/cpu/instruction_sets.hpp"
#include "kernels/cpu/pairs.hpp"
#include "kernels/cpu/tile.hpp"
#include "tools/benchmarks/peak.hpp"
#include "train/state.hpp"

namespace nearflow::cpu {
namespace {

template <class Work>
double seconds_for(const Work& work) {
  const auto began = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
}

template <class Kernel>
void against_peak(benchmark::State& state, double flops, const Kernel& kernel) {
  const FlushDenormals flush;
  const int repeats = 1 + static_cast<int>(2e7 / flops);
  double peak_flops = 0;
  double peak_seconds = 0;
  double seconds = 0;
  while (state.KeepRunningBatch(repeats)) {
    peak_seconds += seconds_for([&] { peak_flops += run_multiply_adds(50'000); });
    const double taken = seconds_for([&] {
      for (int i = 0; i < repeats; ++i) kernel();
    });
    state.SetIterationTime(taken);
    seconds += taken;
  }
  const double rate = flops * static_cast<double>(state.iterations()) / seconds;
  state.counters["peak_gflops"] = 1e-9 * peak_flops / peak_seconds;
  state.counters["gflops"] = 1e-9 * rate;
  state.counters["of_peak"] = rate * peak_seconds / peak_flops;
}

Buffer<float> gaussian(std::size_t count) {
  Random random(0, Purpose::kSelfCheck);
  Buffer<float> values(count);
  for (float& value : values) value = static_cast<float>(random.normal());
  return values;
}

/// Only the matrix products count as flops: GELU's time counts, and its arithmetic does not.
void network(benchmark::State& state, bool forward, bool backward) {
  const int d = static_cast<int>(state.range(0));
  const PackedNetwork<float> packed(random_network({d}, 0));
  const auto field = make_tile_field(packed, {});
  const std::vector<int> arrays = field->memo_arrays();
  Buffer<float> memo(std::reduce(arrays.begin(), arrays.end()) * kWideTile +
                     memo_slack(packed.layout));
  Buffer<float> gradient(packed.layout.size());
  const Buffer<float> in = gaussian(std::size_t(d) * kWideTile);
  Buffer<float> out(in.size());
  field->forward(in.data(), out.data(), kWideTile, {memo.data(), kWideTile}, true);
  const int products = (forward ? 1 : 0) + (backward ? 2 : 0);
  against_peak(state, 2.0 * products * kWideTile * 64 * (64 + 2 * d), [&] {
    if (forward)
      field->forward(in.data(), out.data(), kWideTile, {memo.data(), kWideTile}, backward);
    if (backward)
      field->backward(in.data(), in.data(), out.data(), kWideTile, {memo.data(), kWideTile},
                      gradient.data());
  });
}

/// A pair's gradient takes 5d flops for its offset, distance and pull, and 20 for the kernel's
/// slope.
void pairs(benchmark::State& state, bool within) {
  constexpr int kCount = 2048;
  const int d = static_cast<int>(state.range(0));
  const int stride = cloud_stride(kCount);
  const Buffer<float> points = gaussian(std::size_t{2} * d * stride);
  const Cloud x{points.data(), d, kCount, stride};
  const Cloud y{&points[std::size_t(d) * stride], d, kCount, stride};
  Buffer<float> pull(points.size());
  const RationalKernel kernel({});
  against_peak(state, 1.0 * kCount * kCount * (within ? (7 * d + 20) / 2.0 : 5 * d + 20), [&] {
    within ? pull_within(kernel, x, pull.data()) : pull_across(kernel, x, y, pull.data());
  });
}

const bool kRegistered = [] {
  for (const std::string& set : instruction_sets()) {
    const auto add = [&](const char* name, auto body) {
      const auto run = [=](benchmark::State& state) {
        use_instruction_set(set);
        body(state);
        use_instruction_set("");
      };
      benchmark::RegisterBenchmark(("kernel/" + set + "/" + name).c_str(), run)
          ->Arg(3)
          ->Arg(4)
          ->Arg(6)
          ->UseManualTime();
    };
    add("forward", [](benchmark::State& state) { network(state, true, false); });
    add("backward", [](benchmark::State& state) { network(state, false, true); });
    add("forward_and_backward", [](benchmark::State& state) { network(state, true, true); });
    add("pairs_across", [](benchmark::State& state) { pairs(state, false); });
    add("pairs_within", [](benchmark::State& state) { pairs(state, true); });
  }
  return true;
}();

}  // namespace
}  // namespace nearflow::cpu
