// A model's Lyapunov spectrum, as a sweep measures it.
#include "metrics/spectrum.hpp"

#include <fmt/format.h>

#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_spectrum.hpp"
#include "metrics/scoring.hpp"

namespace nearflow {

Points spectrum_starts(const Series& series, const Config& config) {
  const std::size_t count = config.evaluate.lyapunov_starts;
  Points starts(series.points.dimension, {});
  for (std::size_t i = 0; i < count; ++i)
    starts.push_back(series.points[i * series.points.size() / count]);
  return starts;
}

Spectrum measure_spectrum(const Dynamics& field, const Points& starts, const Config& config,
                          double timescale, double escape_radius, const Executor& executor) {
  const int aligning = config.evaluate.lyapunov_alignment;
  if (const GridDynamics* ring = field.on_grid()) {
    constexpr int kStopsInCycle = 4;
    const LeadingSpec own{std::min(config.evaluate.exponents, field.dimension()),
                          field.is_map() ? field.map_interval() : timescale / kStopsInCycle,
                          aligning * kStopsInCycle, config.evaluate.lyapunov_length * kStopsInCycle,
                          std::max(config.system.tolerances.relative, 1e-5)};
    Points states = ring->scaling.restore(starts);
    std::vector<std::vector<double>> by_start(starts.size());
    executor.for_each(static_cast<int>(starts.size()), [&](int i) {
      by_start[i] = leading_exponents(ring->system(), states[i], own, executor).exponents;
    });
    return Spectrum::over_starts(std::move(by_start), own.count);
  }
  FlowSpec spec{aligning + config.evaluate.lyapunov_length, timescale, config.system.tolerances,
                escape_radius};
  spec.scheme = Scheme::kDop853;
  spec.tolerances = with_budget(spec.tolerances, spec.stops);
  return lyapunov_spectrum(field, starts, spec, aligning, executor);
}

void score_spectrum(const Scoring& scoring, Record& scores) {
  if (scoring.model == nullptr) return;
  const Truth& truth = scoring.truth;
  Config config = scoring.config;
  EvaluateSettings& sizes = config.evaluate;
  if (scoring.quick) {
    // Many short runs take fewer calls than a few long ones.
    constexpr int kShortening = 25;
    sizes.lyapunov_starts *= kShortening;
    sizes.lyapunov_length = divide_up(sizes.lyapunov_length, kShortening);
    sizes.lyapunov_alignment = divide_up(sizes.lyapunov_alignment, 4);
    sizes.lyapunov_tolerance = std::max(sizes.lyapunov_tolerance, 1e-3);
  }
  if (sizes.lyapunov_tolerance > 0)
    config.system.tolerances.relative = config.system.tolerances.absolute =
        sizes.lyapunov_tolerance;
  const Spectrum spectrum =
      measure_spectrum(*scoring.model, spectrum_starts(truth.data.test, config), config,
                       truth.data.timescale, sizes.escape_radius, scoring.executor);
  double error = 0;
  for (std::size_t i = 0; i < truth.spectrum.size(); ++i)
    error += std::abs(spectrum.exponents[i] - truth.spectrum[i]);
  if (scoring.system != nullptr)
    scores.put("lyapunov_mae", error / static_cast<double>(truth.spectrum.size()));
  scores.put("lyapunov", spectrum.exponents);
  scores.put("lyapunov_error", spectrum.standard_errors);
  scores.put("lyapunov_escaped", spectrum.lost_fraction);
  if (spectrum.lost_fraction > 0) {
    scores.texts["lyapunov"] =
        fmt::format("{:.0f}% of the spectrum's trajectories escaped and were left out",
                    100 * spectrum.lost_fraction);
  }
}

}  // namespace nearflow
