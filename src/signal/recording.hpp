// Measured series, from tables to states that a model can be trained on.
#pragma once

#include "core/executor.hpp"
#include "io/reading/samples.hpp"
#include "train/dataset.hpp"

namespace nearflow {

/// What a user may fix. Zero or empty means "work it out".
struct RecordingOptions {
  std::vector<std::string> columns;  ///< Names, or numbers from 1.
  std::string time;                  ///< The same, or "none".
  double dt = 0;
  double timescale = 0;
  int thin = 0;
  int delay = 0;  ///< In samples, after thinning.
  int dimension = 0;
  std::vector<double> noise = {};  ///< For each column, or one for all.
};

struct Recording {
  /// The states, in the data's own units. Coordinate c is column c % columns, c / columns delays
  /// later than the state's time.
  Samples samples;
  std::vector<double> files;  ///< Which table each state is from.
  std::vector<std::string> columns;
  std::vector<std::string> variables;
  std::vector<double> noise;        ///< The standard deviation in each column, before thinning.
  std::vector<double> least_noise;  ///< That of rounding to the column's steps, or zero.
  bool noise_is_given = false;

  double dt = 1;  ///< Between rows.
  bool has_dt = false;
  bool in_seconds = false;
  double timescale = 0;
  int thin = 1;
  int delay = 0;
  /// Whether every column looks like white noise. They are then all kept, and not embedded.
  bool only_noise = false;
  /// What is left beside noise, relative to the spread, when the signal is laid over itself far
  /// later.
  double irregularity = 1;
  std::vector<std::string> notes;

  const Series& series() const { return samples.series; }
  int dimension() const { return series().points.dimension; }
  double interval() const { return dt * thin; }
  double samples_per_timescale() const { return timescale / interval(); }
  /// The samples of a training rollout.
  int horizon() const;
  bool embedded() const { return dimension() > std::ssize(columns); }
};

inline constexpr int kLeastRows = 500;
inline constexpr double kUsuallyHeldOut = 0.1;
/// A signal whose irregularity is below this repeats itself.
inline constexpr double kRegular = 0.04;

/// Throws InputError.
Recording make_recording(const std::vector<Table>& tables, const RecordingOptions& options,
                         const Executor& executor);

/// The held-out part serves for validation and for testing. Throws InputError if it is too small.
Dataset dataset_of(const Recording& recording, double held_out_fraction);

}  // namespace nearflow
