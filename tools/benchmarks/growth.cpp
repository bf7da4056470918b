// How the time of a gradient, and of finding neighbours, grows with each size.
#include <benchmark/benchmark.h>

#include "config/layers.hpp"
#include "train/method.hpp"
#include "train/trial.hpp"

namespace nearflow {
namespace {

void gradient(benchmark::State& state, const char* method) {
  const int neighbors = static_cast<int>(state.range(2));
  Trial trial({static_cast<int>(state.range(0))}, method,
              static_cast<int>(state.range(1)) / (neighbors + 1), neighbors);
  trial.spec.tolerances = {};
  const auto backend = make_cpu_backend(Executor());
  const auto objective = trial.objective(*backend);
  while (state.KeepRunning())
    benchmark::DoNotOptimize(objective->gradient(trial.network, trial.batch));
}

void sizes(benchmark::internal::Benchmark* family, const std::vector<std::int64_t>& neighbors) {
  family->ArgNames({"d", "batch", "K"})->Unit(benchmark::kMillisecond);
  family->ArgsProduct({{3}, {512, 8192}, {neighbors[0]}});
  family->ArgsProduct({{3, 6, 20, 40}, {2048}, neighbors});
}

BENCHMARK_CAPTURE(gradient, vanilla, "vanilla")->Apply([](auto* family) { sizes(family, {0}); });
BENCHMARK_CAPTURE(gradient, dyslim, "dyslim")->Apply([](auto* family) { sizes(family, {0}); });
BENCHMARK_CAPTURE(gradient, neighborhood, "neighborhood")->Apply([](auto* family) {
  sizes(family, {32, 8, 64});
});

void neighbor_lists(benchmark::State& state) {
  const Config config =
      parse_config(resolve_system("lorenz63", "neighborhood",
                                  {"data.trajectories=" + std::to_string(state.range(0))})
                       .settings,
                   find_method("neighborhood"));
  const Dataset clean = Dataset::generate(System(config.system), config.data, Executor());
  while (state.KeepRunning()) {
    const TrainingData data(clean, 0.1, 0);
    make_method(config.train, data)->prepare(Executor());
  }
}
BENCHMARK(neighbor_lists)
    ->ArgName("trajectories")
    ->Arg(5)
    ->Arg(50)
    ->Arg(500)
    ->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace nearflow
