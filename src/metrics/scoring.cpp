#include "metrics/scoring.hpp"

#include <set>

namespace nearflow {

const std::vector<Metric>& metrics() {
  static const std::vector<Metric> all = {
      {"sinkhorn", "Sinkhorn", score_sinkhorn, Metric::kEquations},
      {"sinkhorn_noisy", "noisy Sinkhorn", score_sinkhorn, Metric::kData},
      {"vpt", "VPT", score_forecast, Metric::kEquations, true, true},
      {"mmd", "final MMD²", score_mmd, Metric::kEquations},
      {"mmd_printed", "printed MMD²", score_mmd, Metric::kEquations},
      {"mmd_plateau", "MMD² plateau", score_mmd, Metric::kEquations, true},
      {"escaped", "escaped", score_mmd, Metric::kEquations},
      {"field_error", "field error", score_local_errors, Metric::kEquations, true},
      {"jacobian_error", "Jacobian error", score_local_errors, Metric::kEquations, true},
      {"lyapunov_mae", "Lyapunov error", score_spectrum, Metric::kEquations, true},
      {"lyapunov_escaped", "escaped from the spectrum", score_spectrum, Metric::kData},
  };
  return all;
}

Points Scoring::rollout(const Points& starts, int samples, double interval,
                        double tolerance) const {
  RolloutSpec spec = config.rollout(samples, interval, truth.data.dt);
  // Quick scores loosen the long runs, and the others only where a component is near zero.
  if (quick) tolerance = tolerance > 0 ? 4 * tolerance : spec.tolerances.relative;
  if (tolerance > 0) spec.tolerances.relative = spec.tolerances.absolute = tolerance;
  return model.rollout(starts, spec, backend, executor);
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
