#pragma once

#include "metrics/truth.hpp"

namespace nearflow {

/// What a metric may look at. Everything is in standardised coordinates.
struct Scoring {
  const Network& network;
  const Settings& settings;
  const System* system;  ///< Null for a recording.
  const Truth& truth;
  const Series& noisy_validation;
  double noise;
  Backend& backend;
  const Executor& executor;

  /// The model's states after each of `samples` intervals, at the training tolerances.
  Points rollout(const Points& starts, int samples, double interval) const;
};

/// Runs every metric that the system allows. Scalars are a cell's scores, arrays feed figures, and
/// texts are remarks.
Record score(const Scoring& scoring);

void score_forecast(const Scoring& scoring, Record& scores);
void score_local_errors(const Scoring& scoring, Record& scores);
void score_spectrum(const Scoring& scoring, Record& scores);
void score_mmd(const Scoring& scoring, Record& scores);
void score_sinkhorn(const Scoring& scoring, Record& scores);

}  // namespace nearflow
