#include "fit/field_candidate.hpp"

#include <fmt/format.h>

#include "assimilation/growth.hpp"
#include "core/statistics.hpp"
#include "fit/spectrum.hpp"
#include "models/equations_model.hpp"

namespace nearflow {
namespace {

using Eigen::VectorXd;

/// Draws of the weights for a band, and the first few of them for the exponents.
constexpr int kDraws = 50, kDrawsForExponents = 8;
/// In time scales.
constexpr int kAligning = 25, kFreeRun = 80;

/// In opposite pairs, so that their mean is the estimate.
std::vector<VectorXd> draws_of(const FittedField& fitted, std::uint32_t seed) {
  const VectorXd& weights = fitted.fit->now.weights;
  Random random(seed, Purpose::kResampling);
  std::vector<VectorXd> draws;
  while (draws.size() < kDraws) {
    const VectorXd shift =
        fitted.root * VectorXd::NullaryExpr(weights.size(), [&] { return random.normal(); }).eval();
    draws.insert(draws.end(), {weights + shift, weights - shift});
  }
  return draws;
}

/// The mean of some spectra, with their spread for its error.
Spectrum over_draws(const std::vector<Spectrum>& draws) {
  Spectrum all;
  for (std::size_t i = 0; i < draws[0].exponents.size(); ++i) {
    std::vector<double> values;
    values.reserve(draws.size());
    for (const Spectrum& draw : draws) values.push_back(draw.exponents[i]);
    all.exponents.push_back(mean(values));
    all.standard_errors.push_back(standard_deviation(values));
  }
  return all;
}

/// Empty if the runs escape, or need inputs.
Spectrum of_free_runs(const FittedField& fitted, const std::vector<VectorXd>& draws,
                      double timescale, const Executor& executor) {
  // A map's time scale is a few steps, which are cheap.
  constexpr int kIterationsInStop = 10;
  constexpr double kMostLost = 0.2;
  const Observations& grid = fitted.fit->grid();
  const Points& states = fitted.fit->now.states.points;
  if (states.dimension > fitted.field->dimension) return {};
  const FlowSpec spec{kAligning + kFreeRun,
                      grid.is_map ? kIterationsInStop * timescale : timescale,
                      with_budget({1e-6, 1e-8, kPreciseSteps / 10}, kAligning + kFreeRun),
                      100,
                      false,
                      Scheme::kDop853};
  std::vector<Spectrum> spectra(kDrawsForExponents);
  executor.for_each(kDrawsForExponents, [&](int draw) {
    const std::size_t stride = divide_up<std::size_t>(states.size(), kBlock);
    spectra[draw] = lyapunov_spectrum(*model_of(fitted.at(draws[draw]), grid.scaling, 0).model,
                                      states.every(stride, draw * stride / spectra.size()), spec,
                                      kAligning, executor.on_one_thread());
  });
  if (std::ranges::max(spectra, {}, &Spectrum::lost_fraction).lost_fraction > kMostLost) return {};
  return over_draws(spectra);
}

SpectrumFit spectrum_of(const FittedField& fitted, const std::vector<VectorXd>& draws,
                        double timescale, const Executor& executor) {
  const Observations& grid = fitted.fit->grid();
  const Series& states = fitted.fit->now.states;
  const auto along = [&](const VectorXd& weights) {
    const int d = fitted.field->dimension;
    return rates_of(growth_along(LinearisedField(*fitted.field, weights, grid, states).defects,
                                 states, {d, d, static_cast<int>(2.5 * timescale / grid.step)}),
                    grid.step, states.points.size());
  };
  SpectrumFit fit{
      along(fitted.fit->now.weights), {}, of_free_runs(fitted, draws, timescale, executor)};
  fit.own_errors =
      !fit.free.exponents.empty()
          ? fit.free.standard_errors
          : over_draws({along(draws[0]), along(draws[2]), along(draws[4]), along(draws[6])})
                .standard_errors;
  // Orbits whose period depends on their size part linearly, which a finite run takes for growth.
  const double shear =
      grid.is_map ? 0 : std::log(1 + 1.0 * kFreeRun / kAligning) / kFreeRun / timescale;
  for (double& error : fit.free.standard_errors)
    error = std::hypot(fit.along.exponents.empty() ? error : error / std::sqrt(kDrawsForExponents),
                       shear / 2);
  return fit;
}

/// Around the whole recording's states, one step is Kalman's filter on these rows alone.
Launch launch_after(const FittedField& fitted, const std::vector<int>& shown, Range past,
                    bool uncertain, const std::vector<VectorXd>& draws) {
  const ParametricFit window = fitted.fit->window(past);
  const auto under = [&](const VectorXd& weights) {
    ParametricFit own = window;
    own.try_weights(*fitted.field, weights);
    return own;
  };
  ParametricFit own = under(window.now.weights);
  const Points& states = own.now.states.points;
  const int last = static_cast<int>(states.size()) - 1;
  Launch launch{states.part({last, 1}).values, {}, {static_cast<int>(shown.size()), {}}};
  const Points rows = own.grid().scaling.restore(own.states_at_rows().points);
  for (std::size_t i = rows.size() - Readout::kReach; i < rows.size(); ++i) {
    for (const int c : shown) launch.history.values.push_back(rows[i][c]);
  }
  if (!uncertain) return launch;
  const RowMatrix root = square_root(
      JointEstimator(FieldDefects(*fitted.field, own.grid()), own.grid().series, own.now)
          .covariance_of_last(states.dimension));
  launch.root.assign(root.data(), root.data() + root.size());
  launch.shifts.dimension = states.dimension;
  for (const VectorXd& weights : draws) {
    const Points moved = under(weights).now.states.points;
    for (int c = 0; c < states.dimension; ++c)
      launch.shifts.values.push_back(moved[last][c] - states[last][c]);
  }
  return launch;
}

std::vector<std::string> warnings_of(const FoundEquations& found) {
  std::vector<std::string> notes;
  notes.reserve(found.doubts.size());
  for (const std::string& doubt : found.doubts) notes.push_back("warning: " + doubt);
  for (const auto& group : found.indistinct)
    notes.push_back(
        group.size() == 1
            ? fmt::format("warning: the data says nothing of {}", group[0])
            : fmt::format("warning: the data cannot tell {} apart. Hold one with fixed = [...]",
                          fmt::join(group, ", ")));
  if (!found.shortfall.empty())
    notes.emplace_back("warning: the errors hold only as far as the equations are right");
  return notes;
}

}  // namespace

Candidate field_candidate(const Problem& problem, const FittedField& fitted,
                          const std::vector<int>& shown, const Executor& executor) {
  const ParametricFit& fit = *fitted.fit;
  const Scaling& scaling = fit.grid().scaling;
  const int d = fitted.field->dimension;
  Candidate result;
  result.equations = std::make_shared<FoundEquations>(fitted.found);
  result.leaves_only_noise = fitted.found.shortfall.empty();
  Forecaster& forecaster = result.forecaster;
  // The mean of a forecast's runs needs angles that go on past a whole turn.
  Equations unwrapped = fitted.found.system;
  unwrapped.angles.clear();
  forecaster.stored = model_of(unwrapped, scaling, problem.grid.dt);
  forecaster.shown = shown;
  forecaster.readout.error.resize(shown.size());
  forecaster.process_noise.resize(scaling.std.size());
  for (int c = 0; c < d; ++c)
    forecaster.process_noise[c] = fit.now.noise.process[c] * std::sqrt(fit.grid().substeps);
  for (const int c : shown) result.noise.push_back(fit.now.noise.measurement[c] * scaling.std[c]);
  if (result.is_void()) return result;

  if (!result.leaves_only_noise)
    result.fault = "the equations do not explain the data: " + fitted.found.shortfall;
  result.notes = warnings_of(fitted.found);
  result.freedom = static_cast<double>(fit.now.weights.size()) / fit.values();
  const Points states = scaling.restore(fit.states_at_rows().points);
  result.cleaned = {static_cast<int>(shown.size()), {}};
  result.states = {d, {}};
  for (std::size_t i = 0; i < states.size(); ++i) {
    for (const int c : shown) result.cleaned.values.push_back(states[i][c]);
    result.states.push_back(states[i].first(d));
  }
  std::vector<VectorXd> draws = draws_of(fitted, problem.plan.seed);
  pool_spectra({spectrum_of(fitted, draws, problem.rows.timescale, executor)},
               problem.rows.timescale, result);
  const bool is_driven = states.dimension > d;
  if (!fit.grid().is_map) obey_theorems({d + (is_driven ? 1 : 0), is_driven}, result);
  result.has_whole_spectrum = true;

  // The posterior of equations that fall short says nothing of their errors.
  if (!result.leaves_only_noise || !fitted.root.allFinite() || fitted.root.size() == 0)
    draws.clear();
  for (const VectorXd& weights : draws) {
    const Parameters own = fitted.at(weights).parameters;
    forecaster.draws.dimension = static_cast<int>(own.size());
    for (const auto& parameter : own) forecaster.draws.values.push_back(parameter.second);
  }
  result.least_past = Readout::kReach + 1;
  result.launch = [fitted, shown, draws](const std::vector<Range>& pasts, bool uncertain) {
    std::vector<Launch> launches;
    launches.reserve(pasts.size());
    for (const Range& past : pasts)
      launches.push_back(launch_after(fitted, shown, past, uncertain, draws));
    return launches;
  };
  return result;
}

}  // namespace nearflow
