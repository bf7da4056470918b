// The parameters of given equations, estimated together with the states.
#include "discovery/fit_parameters.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "discovery/find_diffusion.hpp"
#include "discovery/free_parameters.hpp"
#include "discovery/learn_functions.hpp"
#include "dynamics/flow.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// The data's own for what is seen. For what is hidden, that of short runs of the first equations
/// from the data.
Scaling scaling_of(const ParametersProblem& problem, const SystemSettings& system,
                   const Executor& executor) {
  constexpr int kStarts = 32, kStops = 60;
  constexpr double kCycles = 6;
  const Points filled = with_gaps_filled(problem.rows).points;
  Scaling scaling = Scaling::of(filled);
  Points starts = filled.every(divide_up<std::size_t>(filled.size(), kStarts));
  // An angle that turns on has no spread but that of a circle.
  for (int c = 0; c < std::ssize(system.variables); ++c) {
    if (system.cycles().has(c)) scaling.std[c] = std::min(scaling.std[c], kSpreadOfAngle);
  }
  std::vector<int> hidden;
  Random random(0, Purpose::kInitialStates);
  for (int c = 0; c < filled.dimension; ++c) {
    if (scaling.std[c] > 0) continue;
    scaling.std[c] = 1;
    if (c >= std::ssize(system.variables)) continue;
    hidden.push_back(c);
    for (std::size_t i = 0; i < starts.size(); ++i)
      starts[i][c] = system.initial_mean[c] + system.initial_std[c] * random.normal();
  }
  if (hidden.empty()) return scaling;
  const Points runs =
      sample_flow(*system.field(), starts,
                  {kStops, std::max(system.step, kCycles * problem.period * problem.dt / kStops),
                   with_budget({1e-5, 1e-12, kPreciseSteps}, 1), 1e30},
                  executor);
  for (const int c : hidden) {
    // Medians over the runs, since some may be on their way to infinity.
    std::vector<double> centres;
    std::vector<double> spreads;
    for (int i = 0; i < static_cast<int>(starts.size()); ++i) {
      const std::vector<double> run = runs.part({i * (kStops + 1), kStops + 1}).coordinate(c);
      if (!(standard_deviation(run) > 0)) continue;
      centres.push_back(mean(run));
      spreads.push_back(standard_deviation(run));
    }
    scaling.mean[c] = centres.empty() ? system.initial_mean[c] : median(centres);
    scaling.std[c] = !spreads.empty() ? median(spreads)
                                      : std::max(system.initial_std[c], std::abs(scaling.mean[c]));
    if (scaling.std[c] == 0) scaling.std[c] = 1;
  }
  return scaling;
}

std::optional<DriftAndDiffusion> add_diffusion(const SystemSettings& system,
                                               const FoundEquations& before,
                                               const ParametricFit& fit, Observations rows,
                                               double period, const Executor& executor) {
  FreeParameters free(system, true);
  for (int k = 0; k < free.weights.size(); ++k)
    free.weights(k) = before.system.parameters.at(free.found.weights[k].name) / free.units(k);
  Series guess = fit.states_at_rows();
  const double share = kMostFilteredValues / static_cast<double>(guess.points.values.size());
  for (Series* own : {&rows.series, &guess}) {
    if (share < 1) *own = hold_out(*own, share, 8).held_out;
  }
  const auto size = static_cast<int>(free.weights.size());
  std::optional<DriftAndDiffusion> driven = find_diffusion(
      {std::move(rows),
       std::move(guess.points),
       period,
       fit.now.noise,
       fit.grid().substeps,
       VectorXd::Constant(size, kAlwaysKept),
       [&](const std::vector<int>& /*all*/) { return free.drift; },
       {Range{0, size}.indices(), free.weights},
       free.diffusion,
       true,
       system.diffusion_correlation},
      [&](const std::vector<int>& /*all*/) { return std::pair(free.found, free.units); }, executor);
  if (!driven || (driven->hints_at_colour &&
                  fit.mistakes_colour_for_process_noise(*FreeParameters(system, false).drift)))
    return {};
  find_indistinct(driven->found, free.units, driven->root);
  return driven;
}

FittedField finished(const FreeParameters& free, const ParametricFit& fit, bool is_deterministic,
                     double period) {
  const std::optional<QuadraticModel> near = expand_loosely(fit, *free.drift);
  FittedField fitted{free.found, free.drift, std::make_shared<ParametricFit>(fit), free.units, {}};
  fitted.take_estimates(near);
  if (near) find_indistinct(fitted.found, fitted.units, fitted.root);
  fitted.judge(is_deterministic, period);
  return fitted;
}

/// The number of the first equation that is not finite on the data, or zero.
int first_not_finite(const SystemSettings& system, const Points& rows) {
  const FreeParameters free(system, false);
  const MatrixXd sides = free.drift->values(
      free.weights,
      RowMatrix::Map(rows.values.data(), static_cast<Eigen::Index>(rows.size()), rows.dimension));
  for (int c = 0; c < sides.cols(); ++c) {
    if (!sides.col(c).allFinite()) return c + 1;
  }
  return 0;
}

}  // namespace

std::vector<FittedField> fit_parameters(const ParametersProblem& problem,
                                        const Executor& executor) {
  // An unknown function starts at zero, unless the equations divide by it or the like.
  const Points filled = with_gaps_filled(problem.rows).points;
  const double level =
      first_not_finite(with_level_functions(problem.system, 0), filled) > 0 ? 1 : 0;
  const SystemSettings system = with_level_functions(problem.system, level);
  const FreeParameters free(system, false);
  const Scaling scaling = scaling_of(problem, system, executor);
  std::vector<double> noise = problem.noise;
  for (std::size_t c = 0; c < noise.size(); ++c) noise[c] /= scaling.std[c];
  const Observations rows{problem.rows.with(scaling.standardise(problem.rows.points)), scaling,
                          problem.dt, 1, system.step > 0};
  ParametricFit fit(rows, free.drift->dimension, executor, noise);
  fit.now.weights = free.weights;
  if (const int number = first_not_finite(system, scaling.restore(fit.now.states.points)))
    throw SettingError(fmt::format("system.equations[{}]", number - 1),
                       fmt::format("equation {} is not finite everywhere on the data, with the "
                                   "parameters as they are",
                                   number));
  if (!problem.system.unknown.empty())
    return {learn_functions(problem.system, level, std::move(fit), problem.period, executor)};

  const bool is_deterministic = anneal(fit, *free.drift);
  std::vector<FittedField> all{finished(free, fit, is_deterministic, problem.period)};
  if (is_deterministic || !std::isfinite(fit.now.deviance)) return all;
  all[0].with_diffusion =
      std::bind_front(add_diffusion, system, all[0].found, fit, rows, problem.period);
  if (system.inputs.empty()) return all;
  fit.tighten(*free.drift, kMostChange);
  if (!std::isfinite(fit.now.deviance)) return all;
  FittedField& free_run = all.emplace_back(finished(free, fit, true, problem.period));
  free_run.found.shortfall = all[0].found.shortfall;
  free_run.found.short_equations = all[0].found.short_equations;
  free_run.with_diffusion = all[0].with_diffusion;
  return all;
}

}  // namespace nearflow
