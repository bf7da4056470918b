#pragma once

#include "metrics/truth.hpp"

namespace nearflow {

/// What a metric may look at. Everything is in standardised coordinates.
struct Scoring {
  const Dynamics& model;
  const Config& config;
  const System* system;  ///< Null for a recording.
  const Truth& truth;
  const Series& noisy_validation;
  double noise;
  Backend& backend;
  const Executor& executor;
  bool quick = false;  ///< Runs are a tenth as long, and scores coarser.

  /// The model's states after each of `samples` intervals. Without
  /// a `tolerance` it takes those of training.
  Points rollout(const Points& starts, int samples, double interval, double tolerance = 0) const;
};

/// A score that every cell has, as a number or null.
struct Metric {
  enum Need { kData, kEquations };

  const char* name;
  const char* heading;
  /// Puts this score into the record, perhaps with others that share its work.
  void (*measure)(const Scoring& scoring, Record& scores);
  Need need;
  bool headline = false;  ///< Whether tables for people show it.
  bool higher_is_better = false;
};

/// The one list that tables, CSV, the archive and the report read.
const std::vector<Metric>& metrics();

/// Runs every metric that the system allows. Scalars are a cell's scores, arrays feed figures, and
/// texts are remarks.
Record score(const Scoring& scoring);

void score_forecast(const Scoring& scoring, Record& scores);
void score_local_errors(const Scoring& scoring, Record& scores);
void score_spectrum(const Scoring& scoring, Record& scores);
void score_mmd(const Scoring& scoring, Record& scores);
void score_sinkhorn(const Scoring& scoring, Record& scores);

}  // namespace nearflow
