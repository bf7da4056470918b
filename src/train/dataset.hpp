// A system's training, validation and test runs.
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
  /// Zero in the folders of release 0.3, whose test runs are as large as their training runs.
  int test_trajectories = 0, test_length = 0;
  double samples_per_timescale = 0, rtol = 0, atol = 0;
  std::string noise_kind;  ///< Empty for white noise.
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
  bool is_map = false;
  // These two are not stored.
  std::string noise_kind = {};
  std::shared_ptr<const System> system = {};  ///< Null for a recording.

  /// The training or the validation set, with noise on all but the time. Throws SettingError.
  Series noisy(Stream stream, double level, std::uint32_t seed) const;
  /// The part of that noise which lies in the measurements, and does not drive the system.
  double measured(double level) const { return noise_kind == "process" ? 0 : level; }
  /// The same noise on runs that do not feel it.
  Series with_noise(const Series& clean, double level, Random random) const;
  /// Standardised runs of the system, from a stream of starts.
  Series draw(Stream stream, std::uint32_t seed, int runs, int rows,
              const Executor& executor) const;
  /// Of the system's own states.
  Points standardised(const Points& states) const {
    return cycles.in_units(scaling.std).wrapped(scaling.standardise(states));
  }

  /// Throws SettingError. See System::timescale for `is_tried`.
  static Dataset generate(const System& system, const DataSettings& settings,
                          const Executor& executor, bool is_tried = false);

  /// The held-out part serves for validation and for testing. Throws InputError if it is too small.
  static Dataset of(const Recording& recording, double held_out_fraction);

  Record to_record() const;
  static Dataset from_record(const Record& record);
};

}  // namespace nearflow
