#pragma once

#include "core/grid.hpp"
#include "core/record.hpp"
#include "core/series.hpp"
#include "dynamics/system.hpp"
#include "signal/recording.hpp"

namespace nearflow {

/// Indices of the random streams of initial states and of noise.
enum Stream : std::uint32_t {
  kTrainStream,
  kValidationStream,
  kTestStream,
  kEnsembleStream,
  kBaselineStream
};

/// The keys under [data].
struct DataSettings {
  int seed = 0, trajectories = 0, length = 0;
  double samples_per_timescale = 0, rtol = 0, atol = 0;
};

/// Trajectories that are standardised by the statistics of the training set. A system's are clean.
/// A recording's have their own noise, and their time is in time scales.
struct Dataset {
  double timescale = 0;
  double dt = 0;
  Scaling scaling;
  Series train;
  Series validation;
  Series test;
  std::vector<double> own_noise;  ///< Empty for clean data.
  Cycles cycles = {};             ///< In the system's own units.
  Grid grid = {};                 ///< Of a ring, whose sites share one scaling.

  /// The training or the validation set, with noise on all but the time.
  Series noisy(Stream stream, double level, std::uint32_t seed) const;

  /// Throws SettingError.
  static Dataset generate(const System& system, const DataSettings& settings,
                          const Executor& executor);

  /// The held-out part serves for validation and for testing. Throws InputError if it is too small.
  static Dataset of(const Recording& recording, double held_out_fraction);

  Record to_record() const;
  static Dataset from_record(const Record& record);
};

}  // namespace nearflow
