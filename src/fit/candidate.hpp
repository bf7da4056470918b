// One model of a recording, with all that was measured of it.
#pragma once

#include <functional>

#include <any>
#include "fit/problem.hpp"
#include "forecast/forecaster.hpp"

#include "fit/evidence.hpp"

namespace nearflow {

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
struct Candidate : Assessment {
  std::map<std::string, double> measures;  ///< Such as a cycle's period.

  int determined = 0;  ///< How many of the leading exponents the data determine.
  /// Whether independent fits without delay coordinates stand behind the negative exponents.
  bool has_whole_spectrum = false;

  double freedom = 0;  ///< The numbers that it has fitted, for each value that it was fitted to.

  HeldOut held_out;

  std::vector<double> noise;

  Points cleaned;  ///< For each row of the grid. NaN in a run that is too short for the model.
  /// Does what only the best candidate needs, such as to clean every row.
  std::function<void(Candidate&, const Executor&)> finish;

  std::shared_ptr<Forecaster> forecaster;
  /// From some rows of one run alone. With `uncertain`, it has its covariance.
  std::function<std::vector<AnalysisState>(const std::vector<Range>& pasts, bool uncertain)>
      analyse;
  /// In place of those two, for a model that only gives the rows after each past.
  std::function<std::vector<Points>(const std::vector<Range>& pasts, int ahead)> forecast;
  /// The rows that it was fitted to, and is scored on. Null for the even ones.
  std::shared_ptr<const Problem> home;
  int least_past = 1;  ///< The rows that an analysis needs.

  std::shared_ptr<const FoundEquations> equations;  ///< Null unless it has any.
  std::vector<FoundEquations::Link> links;          ///< Where those are not its equations' alone.
  bool needs_calibration = false;         ///< Whether its band does, even if it explains the data.
  int lags = 1;                           ///< The rows that they see.
  std::any progress;                      ///< What a family can go on from in its turn.
  std::shared_ptr<const Recording> flow;  ///< The states that a network saw.
  Points states;  ///< Their variables at each row of the grid, the hidden ones too.
  Record arrays;  ///< For fit.h5.
  std::vector<std::string> notes;
  int refits = 0;
  bool was_brief = false;  ///< Whether the budget has stopped it early.

  bool falls_short() const {
    return equations && equations->is_sum_of_terms && !equations->shortfall.empty() && lags == 1;
  }
};

}  // namespace nearflow
