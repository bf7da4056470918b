// From a verdict to the exponents that it determines, and to a calibrated forecast.
#include "fit/finish.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "fit/calibration.hpp"
#include "fit/score.hpp"
#include "fit/spectrum.hpp"
#include "forecast/cleaned_rows.hpp"
#include "signal/gaps.hpp"

namespace nearflow {

namespace {

/// Marks what the data determines, in agreement with the verdict.
void mark_determined(Fit& fit, double timescale) {
  Candidate& best = fit.candidates[0];
  if ((fit.verdict.motion == Motion::kUndetermined && fit.verdict.basis.empty()) ||
      best.exponents.empty())
    return;
  // A regular signal has no positive exponent, so one of the model's shows how wrong that can be.
  for (std::size_t i = 0; i < best.errors.size() && fit.verdict.motion == Motion::kRegular; ++i)
    best.errors[i] = std::max(best.errors[i], best.exponents[i]);
  for (Candidate& candidate : fit.candidates) {
    // Columns beyond those that the attractor needs add spurious exponents, as delays do.
    candidate.has_whole_spectrum &=
        candidate.equations || kaplan_yorke_dimension(candidate.exponents) + 1 >=
                                   static_cast<double>(candidate.exponents.size());
    const bool agrees = !candidate.exponents.empty() && !candidate.was_brief &&
                        std::abs(candidate.exponents[0] - best.exponents[0]) <=
                            std::hypot(candidate.errors[0], best.errors[0]);
    candidate.determined =
        agrees || &candidate == &best ? count_determined(candidate, timescale) : 0;
  }
  const double dimension = kaplan_yorke_dimension(best.exponents);
  if (best.has_whole_spectrum && !best.is_noise_driven && dimension < best.determined)
    fit.dimension = dimension;
}

/// Over three Lyapunov times, on forecasts from all over the recording.
void calibrate_band(const Problem& problem, Candidate& candidate, const Executor& executor) {
  constexpr double kMostSteps = 200;
  auto& forecaster = dynamic_cast<ColumnForecaster&>(*candidate.forecaster);
  const int factor = forecaster.readout.factor;
  const double lyapunov_time =
      1 / std::max(1e-300, candidate.exponents.empty() ? 0 : candidate.exponents[0]);
  const int steps =
      std::max(1, static_cast<int>(std::min({3 * lyapunov_time / problem.grid.dt / factor,
                                             kMostSteps, problem.typical_run() / 4.0 / factor})));
  std::vector<Range> pasts =
      problem.pasts({0, problem.size()}, steps * factor, problem.origins() / 3);
  std::erase_if(pasts, [&](const Range& past) {
    return past.count < candidate.least_past || std::isnan(candidate.cleaned[past.end()][0]);
  });
  std::vector<Points> truths;
  truths.reserve(pasts.size());
  for (const Range& past : pasts)
    truths.push_back(
        means_from_end(Series::of_equal_runs(candidate.cleaned.part({past.end(), steps * factor}),
                                             steps * factor),
                       factor)
            .points);
  if (!pasts.empty())
    forecaster.calibrate(problem.with_steps(candidate.analyse(pasts, true), pasts, steps),
                         problem.inputs_after(pasts, steps * factor), truths, executor);
}

/// Readies the best candidate to go on from the end of the last run that is long enough.
void prepare_forecast(const Problem& problem, Fit& fit, const Executor& executor) {
  constexpr double kCyclesOfFreeRun = 60, kLongestFreeRun = 8000;
  Candidate& best = fit.candidates[0];
  const auto& forecaster = dynamic_cast<const ColumnForecaster&>(*best.forecaster);
  // The posterior of equations that explain the data needs no correction.
  if (!best.equations || !best.equations->shortfall.empty() || best.needs_calibration)
    calibrate_band(problem, best, executor);
  const std::vector<Range>& runs = problem.grid.series().runs;
  const auto last = std::find_if(runs.rbegin(), runs.rend(),
                                 [&](const Range& run) { return run.count >= best.least_past; });
  if (last == runs.rend()) return;
  const int count = std::min(last->count, std::max(problem.past(), best.least_past));
  fit.analysis = best.analyse({{last->end() - count, count}}, true).at(0);
  fit.last_row = last->end() - 1;
  if (problem.grid.input_names.empty() || !forecaster.needs_inputs()) {
    const double shown = std::clamp(std::fmax(3 * best.held_out.horizon / problem.grid.dt, 0),
                                    4 * problem.period, 12 * problem.period);
    const auto length = static_cast<int>(
        std::min(kCyclesOfFreeRun * std::max(20.0, problem.period), kLongestFreeRun));
    executor.for_each(2, [&](int task) {
      if (task == 0)
        fit.band = forecaster.band(
            fit.analysis, {}, static_cast<int>(std::min<double>(shown, last->count)), executor);
      if (task == 1) fit.free_run = forecaster.rows({fit.analysis}, {}, 1, length, executor).at(0);
    });
  }
  if (last != runs.rbegin())
    fit.notes.push_back(
        fmt::format("the last run is too short to forecast from, so a forecast goes on from row {}",
                    problem.grid.samples.rows[fit.last_row] + 1));
}

}  // namespace

void finish_columns(const Problem& even, Fit& fit, const Executor& executor) {
  const Problem& problem = fit.candidates[0].home ? *fit.candidates[0].home : even;
  problem.progress.stage("calibrating the forecast", 0);
  Candidate& best = fit.candidates[0];
  if (best.finish) best.finish(best, executor);
  mark_determined(fit, problem.rows.timescale);
  auto& forecaster = dynamic_cast<ColumnForecaster&>(*best.forecaster);
  forecaster.mixing = problem.grid.mixing;
  forecaster.period = problem.period;
  forecaster.column_noise = best.noise;
  forecaster.mends_rows = !best.leaves_only_noise;
  forecaster.noise_is_coloured &= fit.verdict.motion == Motion::kChaotic;
  executor.for_each(static_cast<int>(fit.candidates.size()), [&](int i) {
    Candidate& own = fit.candidates[i];
    if (i > 0) own.cleaned = {};
    own.held_out = measure_held_out(own.home ? *own.home : even, own,
                                    best.claims_chaos() ? best.exponents[0] : 0, executor);
  });
  prepare_forecast(problem, fit, executor);
  if (!forecaster.mends_rows) return;
  const std::string warning =
      mend_cleaned_rows(problem.grid, forecaster.noise_is_coloured, best.cleaned);
  if (!warning.empty()) best.notes.push_back(warning);
}

}  // namespace nearflow
