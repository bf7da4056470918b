// The table of scores, and what they all share.
#pragma once

#include "metrics/memory.hpp"
#include "metrics/truth.hpp"

namespace nearflow {

/// What a metric may look at. Everything is in standardised coordinates.
struct Scoring {
  const Dynamics* model;  ///< Null for a forecaster with memory.
  const Config& config;
  const System* system;  ///< Null for a recording.
  const Truth& truth;
  const Series& noisy_validation;
  double noise;
  Backend& backend;
  const Executor& executor;
  bool quick = false;  ///< Runs are a tenth as long, and scores coarser.
  const Remembering* forecaster = nullptr;

  /// So many rows of each run, which end in its start.
  using Histories = std::function<Points(int rows)>;
  /// Those of the system's own states from a random stream.
  Histories histories_of(Stream stream, int count) const;
  /// The model's states after each of `samples` intervals. Without a `tolerance` it takes those of
  /// training. A forecaster gives those of the nearest rows.
  Points rollout(const Points& starts, const Histories& histories, int samples, double interval,
                 double tolerance = 0) const;
  /// Of a forecast, between comparable states.
  double nrmse(std::span<const double> a, std::span<const double> b) const {
    return std::sqrt(squared_distance(a, b) /
                     truth.data.cycles.own(truth.data.test.points.dimension));
  }
  /// Puts what has escaped on the escape radius: far, but finite.
  Points placed(Points states) const;
  /// The points that distributions are compared in: whole states, or a ring's patches.
  Points points_of(const Points& states) const { return truth.points_of(states, config); }
};

/// A score that every cell has, as a number or null.
struct Metric {
  enum Need { kData, kEquations, kGrid };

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

/// Those by which methods are compared with each other, and with the baselines.
std::vector<const Metric*> compared_metrics();

/// Runs every metric that the system allows. Scalars are a cell's scores, arrays feed figures, and
/// texts are remarks.
Record score(const Scoring& scoring);

void score_forecast(const Scoring& scoring, Record& scores);
void score_local_errors(const Scoring& scoring, Record& scores);
void score_spectrum(const Scoring& scoring, Record& scores);
void score_mmd(const Scoring& scoring, Record& scores);
/// All that a search can select by.
void score_validation(const Scoring& scoring, Record& scores);
void score_long_runs(const Scoring& scoring, Record& scores);

}  // namespace nearflow
