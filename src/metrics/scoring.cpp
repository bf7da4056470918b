#include "metrics/scoring.hpp"

#include <algorithm>

#include "train/method.hpp"

namespace nearflow {

Points Scoring::rollout(const Points& starts, int samples, double interval) const {
  RolloutSpec spec{samples, interval, training_tolerances(settings),
                   settings.number("evaluate.escape_radius")};
  // The solver gets as many steps for each stretch of time as it had in training.
  const double windows = samples * interval / (settings.number("train.horizon") * truth.data.dt);
  spec.tolerances.max_steps =
      static_cast<int>(std::min(1e9, spec.tolerances.max_steps * std::max(1.0, windows)));
  return backend.rollout(network, starts, spec);
}

Record score(const Scoring& scoring) {
  Record scores;
  for (const auto metric : {score_spectrum, score_sinkhorn}) metric(scoring, scores);
  if (scoring.system == nullptr) return scores;
  for (const auto metric : {score_forecast, score_local_errors, score_mmd}) metric(scoring, scores);
  return scores;
}

}  // namespace nearflow
