#pragma once

#include <functional>

#include "fit/forecaster.hpp"
#include "fit/problem.hpp"

namespace nearflow {

struct FittedField;

/// By how much a candidate's forecasts are likelier than the data's mean, in nats for each value.
struct Score {
  /// A point for each origin, with a coordinate for each lead. It is zero at a lead without skill,
  /// and empty where the runs are too short to forecast from.
  Points gains;

  /// The sum over the leads from `first` on.
  double skill(int first = 0) const;
  /// Whether this has `share` of the other's skill, to within so many standard errors.
  bool reaches(const Score& other, double share, double errors = 2) const;
};

/// How well a model forecasts the held-out rows.
struct HeldOut {
  /// The geometric mean of the error over origins and lead times, in standard deviations of the
  /// data. NaN if there are no such rows.
  double error = NAN;
  std::vector<double> by_lead;  ///< The median error at each row ahead.
  double horizon = NAN;         ///< Until forecasts lose the cleaned rows.
  bool horizon_cut_short = false;
};

/// One model of a recording. Everything is in the data's own units.
struct Candidate {
  std::string kind;
  std::string description;         ///< Such as its window and size.
  std::string fault;               ///< Why no verdict can rest on it. Empty if one can.
  bool leaves_only_noise = false;  ///< That of the measurement.
  bool is_regular = false;  ///< Whether its form rules chaos out, and describes a regular motion.
  std::map<std::string, double> measures;  ///< Such as a cycle's period.

  std::vector<double> exponents;
  std::vector<double> errors;  ///< Two standard deviations.
  int determined = 0;          ///< How many of the leading exponents the data determine.
  /// Whether independent fits without delay coordinates stand behind the negative exponents.
  bool has_whole_spectrum = false;

  /// Where noise drives it, what the drift does alone.
  struct {
    double exponent = NAN, error = NAN;
    bool is_linear = false, is_planar = false;  ///< The second is a flow that cannot be chaotic.
  } drift;

  double freedom = 0;  ///< The numbers that it has fitted, for each value that it was fitted to.
  Score score;
  HeldOut held_out;

  std::vector<double> noise;
  bool noise_is_coloured = false;
  Points cleaned;  ///< For each row of the grid. NaN in a run that is too short for the model.
  /// Does what only the best candidate needs, such as to clean every row.
  std::function<void(Candidate&, const Executor&)> finish;

  Forecaster forecaster;
  /// From some rows of one run alone. With `uncertain`, it has its covariance.
  std::function<std::vector<Launch>(const std::vector<Range>& pasts, bool uncertain)> launch;
  int least_past = 1;  ///< The rows that a launch needs.

  std::shared_ptr<const FoundEquations> equations;  ///< Null unless it has any.
  std::shared_ptr<const FittedField> undriven;      ///< Their fit, if they need process noise.
  Points states;  ///< Their variables at each row of the grid, the hidden ones too.
  Record arrays;  ///< For fit.h5.
  std::vector<std::string> notes;
  int refits = 0;
  bool was_brief = false;  ///< Whether the budget has stopped it early.

  bool falls_short() const {
    return equations && equations->is_sum_of_terms && !equations->shortfall.empty() &&
           forecaster.lags == 1;
  }
  /// Terms from a library that is not enough are shown, but nothing rests on them.
  bool is_void() const { return falls_short() && !forecaster.on_grid; }
  bool is_noise_driven() const { return equations && !equations->diffusion.empty(); }
  /// Whether the interval that is printed lies above zero.
  bool claims_chaos() const { return !exponents.empty() && exponents[0] > errors[0]; }
};

/// The rows from each run's means, for each of `grid`'s.
Points cleaned_rows(const Series& grid, const Series& means, const Readout& readout);

/// Puts back what a model has taken out beside the noise, unless that may be coloured. Returns a
/// warning, or nothing if it has left white noise.
std::string mend_cleaned_rows(const Measurements& grid, bool noise_is_coloured, Points& cleaned);

/// Calibrates the band over three Lyapunov times, on forecasts from all over the recording.
void calibrate_band(const Problem& problem, Candidate& candidate, const Executor& executor);

}  // namespace nearflow
