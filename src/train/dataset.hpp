#pragma once

#include "core/record.hpp"
#include "core/series.hpp"
#include "dynamics/system.hpp"

namespace nearflow {

/// Indices of the random streams of initial states and of noise.
enum Stream : std::uint32_t {
  kTrainStream,
  kValidationStream,
  kTestStream,
  kEnsembleStream,
  kBaselineStream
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

  /// Depends on the keys under "system" and "data" alone. Throws SettingError.
  static Dataset generate(const System& system, const Settings& settings, const Executor& executor);

  Record to_record() const;
  static Dataset from_record(const Record& record);
};

}  // namespace nearflow
