// Scoring a model that is stored, whoever made it.
#pragma once

#include "io/json.hpp"
#include "metrics/scoring.hpp"
#include "models/model.hpp"

namespace nearflow {

/// A stored model as scoring takes it. A delay map is a forecaster with memory.
struct Scored {
  Scored() = default;
  /// Throws InputError if it is a model of something else.
  Scored(const Truth& truth, const StoredModel& stored, const Executor& executor);

  std::shared_ptr<const Dynamics> dynamics;
  std::optional<Remembering> forecaster;
};

/// Every score of a cell, or null, with its `lyapunov` and its `remarks`.
Json summarise_scores(const Record& scores);

/// By each baseline's name, those of its scores that it has.
Json summarise_baselines(const Scoring& scoring, const Series& train);

}  // namespace nearflow
