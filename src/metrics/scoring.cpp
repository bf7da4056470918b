// The table of scores, and what they all share.
#include "metrics/scoring.hpp"

#include <set>

#include "metrics/grid_scores.hpp"
#include "models/local_network.hpp"

namespace nearflow {

const std::vector<Metric>& metrics() {
  static const std::vector<Metric> all = {
      {"sinkhorn", "Sinkhorn", score_validation, Metric::kEquations},
      {"sinkhorn_noisy", "noisy Sinkhorn", score_validation, Metric::kData},
      {"vpt", "VPT", score_forecast, Metric::kEquations, true, true},
      {"mmd", "final MMD²", score_mmd, Metric::kEquations},
      {"mmd_printed", "printed MMD²", score_mmd, Metric::kEquations},
      {"mmd_plateau", "MMD² plateau", score_mmd, Metric::kEquations, true},
      {"escaped", "escaped", score_mmd, Metric::kEquations},
      {"field_error", "field error", score_local_errors, Metric::kEquations, true},
      {"jacobian_error", "Jacobian error", score_local_errors, Metric::kEquations, true},
      {"lyapunov_mae", "Lyapunov error", score_spectrum, Metric::kEquations, true},
      {"lyapunov_escaped", "escaped from the spectrum", score_spectrum, Metric::kData},
      {"power_error", "spatial spectrum error", score_mmd, Metric::kGrid},
      {"large_vpt", "VPT, larger grid", score_large_grid, Metric::kGrid, false, true},
      {"large_mmd_plateau", "MMD² plateau, larger grid", score_large_grid, Metric::kGrid},
      {"large_field_error", "field error, larger grid", score_large_grid, Metric::kGrid},
      {"large_jacobian_error", "Jacobian error, larger grid", score_large_grid, Metric::kGrid},
      {"large_lyapunov_mae", "Lyapunov error, larger grid", score_large_grid, Metric::kGrid},
      {"large_power_error", "spatial spectrum error, larger grid", score_large_grid, Metric::kGrid},
      {"smape", "sMAPE", score_forecast, Metric::kEquations},
      {"state_divergence", "state-space divergence", score_long_runs, Metric::kEquations},
      {"spectrum_distance", "spectrum distance", score_long_runs, Metric::kEquations},
      {"dimension_error", "dimension error", score_long_runs, Metric::kEquations},
      {"forecast_error", "held-out forecast error", score_validation, Metric::kData},
      {"validation_vpt", "validation VPT", score_validation, Metric::kEquations, false, true},
      {"validation_vpt_noisy", "noisy validation VPT", score_validation, Metric::kData, false,
       true},
  };
  return all;
}

std::vector<const Metric*> compared_metrics() {
  std::vector<const Metric*> some;
  for (const std::string_view name :
       {"vpt", "smape", "field_error", "jacobian_error", "lyapunov_mae", "mmd_plateau",
        "state_divergence", "spectrum_distance", "dimension_error", "forecast_error"})
    some.push_back(&*std::ranges::find(metrics(), name, &Metric::name));
  return some;
}

Scoring::Histories Scoring::histories_of(Stream stream, int count) const {
  return [=, this](int rows) {
    const Dataset& data = truth.data;
    const Random random(config.data.seed, Purpose::kInitialStates, stream);
    const Series clean = Series::of_equal_runs(
        data.scaling.standardise(system->histories(count, random, rows, data.dt, executor)), rows);
    return data
        .with_noise(clean, forecaster->has_noisy_history ? noise : 0,
                    Random(config.data.seed, Purpose::kNoise, stream))
        .points;
  };
}

Points Scoring::placed(Points states) const {
  std::ranges::replace_if(
      states.values, [](double value) { return std::isnan(value); },
      config.evaluate.escape_radius / std::sqrt(states.dimension));
  return states;
}

Points Scoring::rollout(const Points& starts, const Histories& histories, int samples,
                        double interval, double tolerance) const {
  const Dataset& data = truth.data;
  // A ring's norm grows with its size.
  const double size = std::sqrt(std::max(1.0, 1.0 * starts.dimension / kMaxDimension));
  if (forecaster != nullptr) {
    if (1.0 * forecaster->history_rows * static_cast<double>(starts.values.size()) >
        4 * kMostValues)
      throw SettingError("evaluate.mmd_points",
                         "the histories would be too large: shorten them, or take fewer points");
    std::vector<int> rows(samples);
    for (int s = 0; s < samples; ++s)
      rows[s] = std::max(1, static_cast<int>(std::lround((s + 1) * interval / data.dt)));
    const bool is_start = forecaster->history_rows == 1 && !forecaster->has_noisy_history;
    Points states = data.scaling.standardise(forecaster->forecast(
        data.scaling.restore(is_start ? starts : histories(forecaster->history_rows)), rows));
    bool has_escaped = false;
    for (std::size_t i = 0; i < states.size(); ++i) {
      has_escaped =
          (has_escaped && i % samples != 0) ||
          !(std::sqrt(std::inner_product(states[i].begin(), states[i].end(), states[i].begin(),
                                         0.0)) <= size * config.evaluate.escape_radius);
      if (has_escaped) std::ranges::fill(states[i], NAN);
    }
    return states;
  }
  RolloutSpec spec = config.rollout(samples, interval, truth.data.dt);
  // Quick scores loosen the long runs, and the others only where a component is near zero.
  if (quick) tolerance = tolerance > 0 ? 4 * tolerance : spec.tolerances.relative;
  if (tolerance > 0) spec.tolerances.relative = spec.tolerances.absolute = tolerance;
  if (const auto network =
          model->on_grid() != nullptr ? ring_network_of(*model->on_grid()) : std::nullopt) {
    spec.escape_radius *= size;
    return backend.rollout(*network, starts, spec);
  }
  return model->rollout(starts, spec, backend, executor);
}

Record score(const Scoring& scoring) {
  Record scores;
  std::set<decltype(Metric::measure)> done;
  for (const Metric& metric : metrics()) {
    if ((metric.need == Metric::kData || scoring.system != nullptr) &&
        done.insert(metric.measure).second)
      metric.measure(scoring, scores);
  }
  return scores;
}

}  // namespace nearflow
