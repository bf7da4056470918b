#pragma once

#include <functional>

#include "assimilation/found_equations.hpp"
#include "fit/forecaster.hpp"
#include "signal/recording.hpp"
#include "signal/simple_models.hpp"

namespace nearflow {

/// A recording as all candidates see it.
struct Problem {
  /// Throws InputError.
  Problem(const Recording& described, double held_out_fraction, std::uint32_t random_seed);

  const Recording& rows;
  Measurements grid;  ///< The rows, with short gaps bridged.
  Scaling scaling;
  double period;    ///< The time scale, in rows.
  double hold_out;  ///< Zero for a series that is too short to spare any.
  int stretches;
  std::uint32_t seed;
  bool repeats = false;  ///< Whether the signal is periodic or quasi-periodic.

  /// The rows that a forecast is launched from.
  int past() const { return static_cast<int>(std::max(24.0, 6 * period)); }
  /// The pasts of up to `count` forecasts, each of whose next `ahead` rows lie in `range` and in
  /// its run.
  std::vector<Range> pasts(Range range, int ahead, int count) const;
  /// The same for forecasts of held-out rows.
  std::vector<Range> held_out_pasts(int ahead) const;
  /// A run for each past.
  static Series windows(const Series& rows, const std::vector<Range>& pasts);
  /// The rows that follow each past, or nothing where there are no inputs.
  std::vector<Points> inputs_after(const std::vector<Range>& pasts, int ahead) const;
};

/// Whether an exponent is positive is a one-sided question. At 95% it must exceed this share of two
/// standard deviations.
inline constexpr double kOneSided = 1.645 / 2;

/// How well a model forecasts the held-out rows.
struct HeldOut {
  /// The geometric mean of the error over origins and lead times, in standard deviations of the
  /// data. NaN if there are no such rows.
  double error = NAN;
  std::vector<double> by_lead;  ///< The median error at each row ahead.
};

/// One model of a recording. Everything is in the data's own units.
struct Candidate {
  std::string kind;
  std::string description;  ///< Such as its window and size.
  std::vector<double> exponents;
  std::vector<double> errors;     ///< Two standard deviations.
  int determined = 0;             ///< How many of the leading exponents the data determine.
  bool sees_whole_state = false;  ///< Whether it has no delay coordinates.
  std::vector<double> noise;
  HeldOut held_out;
  double horizon = NAN;  ///< Until forecasts of held-out rows fail.
  bool horizon_cut_short = false;
  Points cleaned;  ///< For each row of the grid. NaN in a run that is too short for the model.
  Forecaster forecaster;
  /// From some rows of one run alone. With `uncertain`, it has its covariance.
  std::function<std::vector<Launch>(const std::vector<Range>& pasts, bool uncertain)> launch;
  int least_past = 1;  ///< The rows that a launch needs.

  std::shared_ptr<const FoundEquations> equations;  ///< Null for a network or a delay map.
  Points states;  ///< Their variables at each row of the grid, the hidden ones too.

  /// Terms from a library that is not enough are shown, but nothing rests on them.
  bool is_void() const { return kind == "terms" && !equations->shortfall.empty(); }
};

/// Scores a candidate on the same rows as every other, for a few cycles or for a Lyapunov time by
/// the `largest` exponent, whichever is longer.
HeldOut score_held_out(const Problem& problem, const Candidate& candidate, double largest,
                       const Executor& executor);

/// The same on longer forecasts from all over the recording. It varies less, and serves to choose
/// among models that are too small to learn their noise.
HeldOut score_everywhere(const Problem& problem, const Candidate& candidate,
                         const Executor& executor);

/// Of the first cycles of those forecasts, with the detail that the model's averaging loses.
double early_error(const Problem& problem, const Candidate& candidate, const HeldOut& score);

/// Sets the horizon: when the median forecast is `threshold` standard deviations off the cleaned
/// rows.
void measure_horizon(const Problem& problem, Candidate& candidate, double threshold,
                     const Executor& executor);

/// Calibrates the band over three Lyapunov times, on forecasts from all over the recording.
void calibrate_band(const Problem& problem, Candidate& candidate, const Executor& executor);

/// The rows from each run's means, for each row of the grid.
Points cleaned_rows(const Problem& problem, const Series& means, const Readout& readout);

/// Widens the errors of `best` by its distance from another model, as far as that forecasts nearly
/// as well.
void widen_by_rival(Candidate& best, const Candidate& rival, double timescale);

/// Data hardly leaves its attractor, so it shows little of how fast that attracts. This widens the
/// errors of exponents that are clearly negative.
void allow_for_thin_attractor(Candidate& candidate, double timescale);

/// The leading exponents whose errors are small beside themselves or the first. Delay coordinates
/// determine none beyond the attractor's dimension.
int count_determined(const Candidate& candidate, double timescale);

/// NaN unless the exponents add up to less than zero.
double kaplan_yorke_dimension(const std::vector<double>& exponents);

}  // namespace nearflow
