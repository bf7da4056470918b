// The scores that only a grid has: its spatial spectrum, and the same law on a larger grid.
#include "metrics/grid_scores.hpp"

#include <cstring>

#include "dynamics/grid/grid_dynamics.hpp"

namespace nearflow {
namespace {

constexpr int kEnlargement = 4;
constexpr const char* kOfLarge = "work/large/";

/// It has as many values in all.
Config enlarged(Config config) {
  config.system.grid[0] *= kEnlargement;
  if (!config.system.length.empty()) config.system.length[0] *= kEnlargement;
  for (int* count : {&config.data.trajectories, &config.data.test_trajectories,
                     &config.evaluate.lyapunov_starts})
    *count = divide_up(*count, kEnlargement);
  config.evaluate.mmd_points = std::max(2, config.evaluate.mmd_points / kEnlargement);
  return config;
}

}  // namespace

void prepare_large_grid(const Config& config, Backend& backend, const Executor& executor,
                        Truth& truth) {
  const Config large = enlarged(config);
  const System system(large.system);
  Dataset data = Dataset::generate(system, large.data, executor);
  // The model's own units must stay those of the data.
  const Scaling scaling = at_every_site(truth.data.scaling, data.grid);
  for (Series* part : {&data.train, &data.validation, &data.test})
    part->points = scaling.standardise(data.scaling.restore(part->points));
  data.scaling = scaling;
  truth.prepared.include(
      kOfLarge, Truth::of_one_grid(system, std::move(data), large, backend, executor).to_record());
}

void score_power(const Scoring& scoring, const Points& states, const Points& true_states,
                 Record& scores) {
  const Grid& grid = scoring.truth.data.grid;
  const Points ours = spatial_spectrum(states, grid);
  const Points theirs = spatial_spectrum(true_states, grid);
  double missed = 0;
  for (std::size_t i = 0; i < ours.values.size(); ++i)
    missed += std::abs(ours.values[i] - theirs.values[i]);
  scores.put("power_error", missed / std::reduce(theirs.values.begin(), theirs.values.end()));
  scores.put_single("power", extents(ours.size(), ours.dimension), ours.values);
  scores.put_single("true_power", extents(ours.size(), ours.dimension), theirs.values);
}

void score_large_grid(const Scoring& scoring, Record& scores) {
  const GridDynamics* own = scoring.model != nullptr ? scoring.model->on_grid() : nullptr;
  Record stored = scoring.truth.prepared.part(kOfLarge);
  if (own == nullptr || stored.arrays.empty()) return;
  stored.texts["variables"] = "";
  const Truth truth = Truth::from_record(stored);
  const Config config = enlarged(scoring.config);
  const System system(config.system);
  const GridDynamics model(own->system().on(truth.data.grid),
                           at_every_site(own->scaling, truth.data.grid));
  const Scoring large{
      &model, config,          &system,          truth,        truth.data.validation,
      0,      scoring.backend, scoring.executor, scoring.quick};
  Record all;
  for (const auto measure : {score_forecast, score_mmd, score_local_errors, score_spectrum})
    measure(large, all);
  for (const Metric& metric : metrics()) {
    if (metric.measure == score_large_grid)
      scores.put(metric.name, all.number(std::string(metric.name).substr(std::strlen("large_"))));
  }
}

}  // namespace nearflow
