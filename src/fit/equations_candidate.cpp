// Fitted equations as a candidate, with exponents over draws of their weights.
#include "fit/equations_candidate.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "core/text.hpp"
#include "discovery/draws.hpp"
#include "dynamics/paths.hpp"
#include "estimation/growth.hpp"
#include "fit/calibration.hpp"
#include "fit/drawn_spectra.hpp"
#include "fit/equation_problems.hpp"
#include "fit/spectrum.hpp"
#include "fit/tipping.hpp"
#include "forecast/equations_forecaster.hpp"
#include "models/equations_model.hpp"

namespace nearflow {
namespace {

using Eigen::VectorXd;

/// Both must outlive it.
DrawnEquations drawn_equations(const FittedField& fitted, const std::vector<VectorXd>& draws,
                               double timescale) {
  const Observations& grid = fitted.fit->grid();
  const Series& states = fitted.fit->now.states;
  const auto weights = [&](int draw) { return draw < 0 ? fitted.fit->now.weights : draws[draw]; };
  const auto along = [&, weights, timescale](int draw) {
    const int d = fitted.field->dimension;
    const LinearisedField local(*fitted.field, weights(draw), grid, states);
    if (const auto flow = local.fast_tangent_flow())
      return rates_of(rates_of_flow(*flow, kCyclesOfAligning * timescale), 1, states.points.size());
    const double step = states.mean_step(grid.step);
    return rates_of(growth_along(local.defects, states,
                                 {d, d, static_cast<int>(kCyclesOfAligning * timescale / step)}),
                    step, states.points.size());
  };
  return {[&, weights](int draw) { return fitted.at(weights(draw)); }, along, grid.scaling,
          fitted.found.system.inputs.empty() ? states.points : Points(), timescale};
}

/// The cleaned states are smoother than the true ones, so the exponents are those of the model's
/// own paths.
void measure_under_noise(const FittedField& fitted, const std::vector<VectorXd>& draws,
                         double timescale, Candidate& result, const Executor& executor) {
  constexpr int kAligningUnderNoise = 10, kStops = 60;
  const Observations& grid = fitted.fit->grid();
  const Points& states = fitted.fit->now.states.points;
  const auto model = [&](const VectorXd& weights) {
    return model_of(fitted.at(weights), grid.scaling, 0).model;
  };
  const double interval =
      grid.is_map ? grid.step * std::round(kIterationsInStop * timescale / grid.step) : timescale;
  // An exponent needs no such fine steps as a spread does.
  const PathSpec spec{kAligningUnderNoise + kStops, interval,
                      1 + steps_of_paths(*model(fitted.fit->now.weights), states, interval) / 2};
  std::vector<Spectrum> spectra(calibrated::kDrawsForExponents);
  executor.for_each(calibrated::kDrawsForExponents, [&](int draw) {
    const std::size_t stride = divide_up<std::size_t>(states.size(), kBlock);
    Random random(0, Purpose::kProcessNoise, draw);
    spectra[draw] =
        driven_spectrum(*model(draws[draw]), states.every(stride, draw * stride / spectra.size()),
                        spec, kAligningUnderNoise, random, executor);
  });
  if (const Spectrum all = over_draws(spectra); std::isfinite(mean(all.exponents))) {
    result.exponents = all.exponents;
    result.errors.clear();
    for (const double error : all.standard_errors) result.errors.push_back(2 * error);
  }
  // By medians, since chaos is riddled with periodic windows into which a draw may fall.
  const DrawnEquations drawn = drawn_equations(fitted, draws, timescale);
  std::vector<double> alone;
  for (const Spectrum& own : of_free_runs(drawn, executor)) alone.push_back(own.exponents[0]);
  result.drift.exponent = median(alone);
  for (double& value : alone) value = std::abs(value - result.drift.exponent);
  result.drift.error = std::hypot(2 * 1.4826 * median(alone), shear_of(drawn));
  result.drift.is_planar = !grid.is_map && states.dimension - std::ssize(fitted.found.forcing) < 3;
}

}  // namespace

std::vector<std::string> warnings_of(const FoundEquations& found) {
  std::vector<std::string> notes;
  notes.reserve(found.doubts.size());
  for (const std::string& doubt : found.doubts) notes.push_back("warning: " + doubt);
  for (const auto& group : found.indistinct)
    notes.push_back(
        group.size() == 1
            ? fmt::format("warning: the data says nothing of {}", group[0])
            : fmt::format("warning: the data cannot tell {} apart. Hold {} with fixed = [...]",
                          fmt::join(group, ", "), found.functions.empty() ? "one" : "a parameter"));
  if (!found.shortfall.empty())
    notes.emplace_back("warning: the errors hold only as far as the equations are right");
  return notes;
}

Candidate fallen_short(Candidate candidate, const std::string& shortfall) {
  auto found = std::make_shared<FoundEquations>(*candidate.equations);
  found->shortfall = shortfall;
  if (found->short_equations.empty()) found->short_equations = found->system.variables;
  candidate.equations = std::move(found);
  candidate.leaves_only_noise = candidate.is_regular = false;
  candidate.is_void = candidate.falls_short();
  if (!candidate.is_void) {
    candidate.fault = kUnexplained + shortfall;
    return candidate;
  }
  candidate.exponents = candidate.errors = {};
  candidate.score = {};
  candidate.description = "the library is not enough: " + shortfall;
  candidate.notes = {candidate.description +
                     ". A term may be missing (see --library), a variable may be hidden, or noise "
                     "may drive the system, so no equations are given"};
  return candidate;
}

Candidate field_candidate(const Problem& problem, const FittedField& fitted,
                          const std::vector<int>& shown, const Executor& executor) {
  const ParametricFit& fit = *fitted.fit;
  const Scaling scaling = fit.grid().scaling_of_window();
  const int d = fitted.field->dimension;
  const int lags = fit.grid().lags;
  const int last = fit.now.states.points.dimension * (lags - 1);
  Candidate result;
  const auto found = std::make_shared<FoundEquations>(fitted.found);
  result.equations = found;
  if (fitted.with_diffusion) result.progress = fitted;
  result.has_equations = true;
  result.is_noise_driven = !fitted.found.diffusion.empty();
  result.description = described(fitted.found, fit.grid().substeps);
  const bool explains = fitted.found.shortfall.empty();
  result.leaves_only_noise = explains && !result.is_noise_driven;
  const auto made = std::make_shared<EquationsForecaster>();
  result.forecaster = made;
  EquationsForecaster& forecaster = *made;
  forecaster.stored = model_of(fitted.found.system, scaling, problem.grid.dt);
  for (const int c : shown) forecaster.shown.push_back(last + c);
  forecaster.readout.error.resize(shown.size());
  forecaster.process_noise.resize(scaling.std.size());
  for (int c = 0; c < d && !result.is_noise_driven; ++c)
    forecaster.process_noise[last + c] = fit.now.noise.process[c] * std::sqrt(fit.grid().substeps);
  forecaster.noise = fit.now.noise;
  forecaster.period = problem.period;
  forecaster.has_exposure = fitted.found.exposure.has_value();
  const Parameters& parameters = fitted.found.system.parameters;
  for (Distortion own : fitted.field->distortions) {
    own.weight = static_cast<int>(
        std::distance(parameters.begin(), parameters.find(fitted.found.weights[own.weight].name)));
    forecaster.distortions.push_back(own);
  }
  forecaster.substeps = fit.grid().substeps;
  forecaster.lags = result.lags = lags;
  for (const int c : shown) result.noise.push_back(fit.now.noise.measurement[c] * scaling.std[c]);
  if (result.falls_short()) return fallen_short(result, fitted.found.shortfall);

  // Terms in past values claim no more than a delay map does.
  if (!explains && lags == 1) result.fault = kUnexplained + fitted.found.shortfall;
  if (lags == 1) result.notes = warnings_of(fitted.found);
  for (const int c : shown) {
    if (!fit.now.noise.proportion.empty() && fit.now.noise.proportion[c] > 0)
      result.notes.push_back(
          fmt::format("the noise of {} grows with its value, and is given as a root mean square",
                      fitted.found.system.variables[last + c]));
  }
  result.freedom = (fitted.found.functions.empty() ? static_cast<double>(fit.now.weights.size())
                                                   : fit.now.determined) /
                   fit.values();
  std::tie(result.cleaned, result.states) = cleaned_and_states(fitted, shown);
  std::vector<VectorXd> draws = draws_of(fitted, calibrated::kDraws, problem.plan.seed);
  const double timescale = problem.rows.timescale;
  const bool drifts = !found->drifting().empty();
  if (drifts) {
    found->tipping = find_tipping(fitted, draws);
    result.notes.push_back(
        !found->tipping ? "warning: the system changes in time. The exponents are a mean over all "
                          "rows, and forecasts take it to go on changing at the same rate"
                        : fmt::format("warning: the rate that restores the system is falling, and "
                                      "would reach zero at t = {}. Noise can tip it sooner, and "
                                      "the data says nothing of where it then goes",
                                      with_error(found->tipping->value, found->tipping->error)));
  }
  result.drifts = drifts;
  if (result.is_noise_driven && fitted.found.system.inputs.empty() && !drifts) {
    measure_under_noise(fitted, draws, timescale, result, executor);
  } else {
    const bool is_driven = fit.now.states.points.dimension > d;
    DrawnEquations drawn = drawn_equations(fitted, draws, timescale);
    if (is_driven) drawn.states = {};
    SpectrumFit spectrum = spectrum_of(drawn, executor);
    result.is_transient = explains && !spectrum.along.exponents.empty() &&
                          spectrum.along.exponents[0] > 2 * spectrum.along.standard_errors[0] &&
                          comes_to_rest(drawn, executor);
    // Runs at rest say nothing of the motion that was recorded.
    if (result.is_transient) drawn.states = {}, spectrum = spectrum_of(drawn, executor);
    pool_spectra({spectrum}, timescale, result);
    if (!fit.grid().is_map) obey_theorems({d + (is_driven ? 1 : 0), is_driven}, result);
  }
  result.has_whole_spectrum = lags == 1;

  // The posterior of equations that fall short says nothing of their errors.
  if (!explains || !fitted.root.allFinite() || fitted.root.size() == 0) draws.clear();
  for (const VectorXd& weights : draws) {
    const Parameters own = fitted.at(weights).parameters;
    forecaster.draws.dimension = static_cast<int>(own.size());
    for (const auto& parameter : own) forecaster.draws.values.push_back(parameter.second);
  }
  result.least_past = std::max(Readout::kHalfWidth, lags) + 1;
  result.analyse = [fitted, shown, draws, executor](const std::vector<Range>& pasts,
                                                    bool uncertain) {
    std::vector<AnalysisState> analyses(pasts.size());
    executor.for_each(static_cast<int>(pasts.size()), [&](int i) {
      analyses[i] = analysis_after(fitted, shown, pasts[i], uncertain, draws);
    });
    return analyses;
  };
  return result;
}

}  // namespace nearflow
