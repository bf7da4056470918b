// The settings of one cell.
#pragma once

#include "train/dataset.hpp"
#include "train/settings.hpp"

namespace nearflow {

/// The keys under [evaluate].
struct EvaluateSettings {
  double vpt_threshold = 0, escape_radius = 0, mmd_length = 0;
  double vpt_length = 0;  ///< In Lyapunov times. Zero stands for the test runs.
  /// Of a model's long runs. Zero stands for those under [train] and [data].
  double mmd_tolerance = 0, lyapunov_tolerance = 0;
  std::vector<double> bandwidths;
  int mmd_points = 0, mmd_times = 0;
  int lyapunov_starts = 0, lyapunov_length = 0, lyapunov_alignment = 0;
  int patch = 5, exponents = 16;  ///< On a ring: a patch's sites, and the leading exponents.
  int sinkhorn_segment = 0, sinkhorn_points = 0, sinkhorn_iterations = 0;
  double sinkhorn_epsilon = 0, sinkhorn_threshold = 0;
};

/// All that decides a cell or a fit. config/schema.hpp fills it in.
struct Config {
  SystemSettings system;
  DataSettings data;
  TrainingSettings train;
  EvaluateSettings evaluate;

  /// Whether its run folder was begun by release 0.3 or earlier, whose scores it must match.
  bool is_early() const { return data.test_length == 0; }

  /// At the training tolerances, for a model of data that is `dt` apart.
  RolloutSpec rollout(int samples, double interval, double dt) const {
    return {samples, interval,
            with_budget(train.tolerances(), samples * interval / (train.horizon * dt)),
            evaluate.escape_radius};
  }
};

}  // namespace nearflow
