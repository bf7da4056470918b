// From measured series to states that a model can be trained on.
#pragma once

#include <algorithm>

#include "core/executor.hpp"
#include "signal/measurements.hpp"

namespace nearflow {

inline constexpr int kLeastRows = 50;

/// What a user may fix. Zero or empty means "work it out".
struct Preparation {
  double timescale = 0;
  int thin = 0;
  int delay = 0;  ///< In samples, after thinning.
  int dimension = 0;
  std::vector<double> noise = {};  ///< For each column, or one for all.
  std::optional<int> latent = {};  ///< As for reduce_columns.
  bool may_be_graph = false;  ///< Whether a model of many columns is among those that are tried.
  int least_rows = kLeastRows;
};

/// Measurements after thinning and embedding. Coordinate c of a state is column c % columns, c /
/// columns delays later than the state's time.
struct Recording : Measurements {
  explicit Recording(Measurements measured) : Measurements(std::move(measured)) {}

  std::vector<std::string> variables;
  std::vector<double> noise;        ///< The standard deviation in each column, before thinning.
  std::vector<double> least_noise;  ///< That of rounding to the column's steps, or zero.
  bool noise_is_given = false;
  bool is_faithful = true;  ///< Whether any resampling has left the signal as it is.
  double timescale = 0;
  int thin = 1;
  int delay = 0;
  /// What is left beside noise, relative to the spread, when the signal is laid over itself far
  /// later.
  double irregularity = 1;

  double interval() const { return dt * thin; }
  double samples_per_timescale() const { return timescale / interval(); }
  /// The samples of a training rollout.
  int horizon() const;
  /// Several, in case the system drifts, but each long enough for a forecast to fail in.
  int held_out_stretches(double fraction) const {
    const double cycles =
        fraction * static_cast<double>(series().points.size()) / samples_per_timescale();
    return static_cast<int>(std::clamp(cycles / 30, 1.0, 8.0));
  }
  bool embedded() const { return dimension() > std::ssize(columns); }
};

inline constexpr int kLeastRowsOfFlow = 500;
inline constexpr double kUsuallyHeldOut = 0.1;
/// A signal whose irregularity is below this repeats itself.
inline constexpr double kMostIrregularity = 0.04;

// These throw InputError.
/// Finds any latent variables, the noise and the time scale.
Recording describe_rows(Measurements measured, const Preparation& options);
/// Thins and embeds described rows into the states of a flow.
Recording states_of_flow(Recording recording, const Preparation& options, const Executor& executor);

inline Recording make_recording(Measurements measured, Preparation options,
                                const Executor& executor) {
  options.latent = 0;
  return states_of_flow(describe_rows(std::move(measured), options), options, executor);
}

}  // namespace nearflow
