#include "assimilation/fit_parameters.hpp"

#include <fmt/format.h>

#include "assimilation/find_diffusion.hpp"
#include "assimilation/parameter_field.hpp"
#include "core/statistics.hpp"
#include "dynamics/flow.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kMostParameters = 200;
/// A step changes a parameter by at most this share of its first value.
constexpr double kMostChange = 0.25;
/// A parameter whose standard error is this share of its size is not determined, unless it is just
/// small: one that is this strongly tied to others, or that has next to no effect.
constexpr double kUndetermined = 0.5, kTied = 0.95, kNoEffect = 100;

/// The data's own for what is seen. For what is hidden, that of short runs of the first equations
/// from the data.
Scaling scaling_of(const ParametersProblem& problem, const Executor& executor) {
  constexpr int kStarts = 32, kStops = 60;
  constexpr double kCycles = 6;
  const SystemSettings& system = problem.system;
  const Points filled = with_gaps_filled(problem.rows).points;
  Scaling scaling = Scaling::of(filled);
  Points starts = filled.every(divide_up<std::size_t>(filled.size(), kStarts));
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

/// Anneals the process noise. At first that of the hidden variables is `slack` times the others'.
bool anneal(ParametricFit& fit, const ParametricField& field, double slack,
            const Executor& executor) {
  constexpr int kFirstMoves = 12, kMostIterations = 80;
  bool has_hidden = false;
  for (int c = 0; c < field.dimension; ++c) {
    has_hidden |= fit.is_hidden(c);
    if (fit.is_hidden(c)) fit.now.noise.process[c] *= slack;
  }
  if (has_hidden) {
    fit.smooth(field, kFirstMoves);
    fit.now.noise.holds_process = true;
    fit.converge(field, kFirstMoves, 10 * kSettledDeviance, executor, kMostChange);
    fit.now.noise.holds_process = false;
  }
  do {
    fit.converge(field, kMostIterations, kSettledDeviance, executor, kMostChange);
  } while (std::isfinite(fit.now.deviance) &&
           (fit.resolve_steps(field) || fit.choose_proportion(field, executor, kMostChange)));
  return std::isfinite(fit.now.deviance) && fit.drop_process_noise(field, executor, kMostChange);
}

/// Names the parameters that the data does not determine, in groups that trade off.
void find_indistinct(FoundEquations& found, const VectorXd& units, MatrixXd& root) {
  const Eigen::Index size = units.size();
  const auto looseness = [&](Eigen::Index k) {
    return found.weights[k].error / 2 / std::max(std::abs(found.weights[k].value), units(k));
  };
  std::vector<bool> taken(size);
  for (int k = 0; k < size; ++k) {
    if (taken[k] || looseness(k) < kUndetermined) continue;
    std::vector<int> group{k};
    taken[k] = true;
    for (std::size_t next = 0; next < group.size(); ++next) {
      for (int j = 0; j < size; ++j) {
        // Where several directions are free, two loose parameters share only a part of them.
        const double needed = looseness(j) < kUndetermined ? kTied : 1 - kTied;
        if (taken[j] ||
            !(std::abs(found.correlations[group[next] * found.weights.size() + j]) > needed))
          continue;
        group.push_back(j);
        taken[j] = true;
      }
    }
    if (group.size() == 1 && looseness(k) < kNoEffect) continue;
    std::ranges::sort(group);
    found.indistinct.emplace_back();
    for (const int j : group) {
      found.indistinct.back().push_back(found.weights[j].name);
      root.row(j).setZero();
    }
  }
  for (const auto& group : found.indistinct) {
    for (auto& weight : found.weights) {
      if (std::ranges::count(group, weight.name) > 0) weight.error = NAN;
    }
  }
}

/// The parameters that are not fixed, as weights.
struct FreeParameters {
  /// Without `diffusion`, those that only it has are held.
  FreeParameters(const SystemSettings& system, bool with_diffusion) {
    found.system = system;
    if (!with_diffusion) found.system.diffusion.clear();
    const auto channels = static_cast<int>(system.coordinates().size());
    const auto is_in = [&](const std::vector<Expression>& sides) {
      return std::ranges::any_of(sides, [&](const Expression& side) {
        return std::ranges::count(variables_of(side), channels) > 0;
      });
    };
    std::vector<std::string> names;
    std::vector<double> first;
    for (const auto& [name, value] : system.parameters) {
      if (std::ranges::count(system.fixed, name) > 0 ||
          (!with_diffusion && is_in(system.parse_diffusion({name})) &&
           !is_in(system.parse({name}))))
        continue;
      names.push_back(name);
      first.push_back(value);
      found.weights.push_back({name});
    }
    if (std::ssize(names) > kMostParameters)
      throw SettingError(
          "system.equations",
          fmt::format("a fit takes at most {} parameters that are not fixed", kMostParameters));
    const auto values = VectorXd::Map(first.data(), std::ssize(first));
    units = (values.array() == 0).select(1, values.cwiseAbs());
    weights = values.cwiseQuotient(units);
    drift = std::make_shared<ParameterField>(system.parse(names), channels, units);
    if (!found.system.diffusion.empty())
      diffusion = std::make_shared<ParameterField>(system.parse_diffusion(names), channels, units);
  }

  FoundEquations found;
  VectorXd units, weights;
  std::shared_ptr<const ParametricField> drift, diffusion;
};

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
       free.diffusion},
      [&](const std::vector<int>& /*all*/) { return std::pair(free.found, free.units); }, executor);
  if (!driven || (driven->hints_at_colour &&
                  fit.mistakes_colour_for_kicks(*FreeParameters(system, false).drift, executor)))
    return {};
  find_indistinct(driven->found, free.units, driven->root);
  return driven;
}

FittedField finished(const FreeParameters& free, const std::shared_ptr<ParametricFit>& fit,
                     bool is_deterministic, double period) {
  // Hidden values that are held in place, however weakly, would seem to fix a free parameter.
  constexpr double kLoosening = 10;
  ParametricFit loose = *fit;
  loose.now.noise.stand_in *= kLoosening;
  std::optional<QuadraticModel> near = loose.expand(*free.drift);
  if (!near) near = fit->expand(*free.drift);
  FittedField fitted{free.found, free.drift, fit, free.units, {}};
  fitted.take_estimates(near);
  if (near) find_indistinct(fitted.found, fitted.units, fitted.root);
  fitted.judge(is_deterministic, period);
  return fitted;
}

}  // namespace

std::vector<FittedField> fit_parameters(const ParametersProblem& problem,
                                        const Executor& executor) {
  const SystemSettings& system = problem.system;
  const FreeParameters free(system, false);
  const ParametricField* field = free.drift.get();
  const Scaling scaling = scaling_of(problem, executor);
  std::vector<double> noise = problem.noise;
  for (std::size_t c = 0; c < noise.size(); ++c) noise[c] /= scaling.std[c];
  const Observations rows{{scaling.standardise(problem.rows.points), problem.rows.runs},
                          scaling,
                          problem.dt,
                          1,
                          system.step > 0};
  ParametricFit start(rows, field->dimension, noise);
  start.now.weights = free.weights;
  const MatrixXd sides =
      field->evaluate(start.now.weights, in_own_units(start.now.states.points, scaling)).values;
  for (int c = 0; c < field->dimension; ++c) {
    if (!sides.col(c).allFinite())
      throw SettingError(fmt::format("system.equations[{}]", c),
                         fmt::format("equation {} is not finite everywhere on the data, with the "
                                     "parameters as they are",
                                     c + 1));
  }

  std::shared_ptr<ParametricFit> best;
  bool is_deterministic = false;
  for (const double slack : kSlacksOfHidden) {
    auto fit = std::make_shared<ParametricFit>(start);
    is_deterministic = anneal(*fit, *field, slack, executor);
    const auto unexplained = [](const ParametricFit& own) {
      return std::isfinite(own.now.deviance)
                 ? mean(own.now.noise.process) * std::sqrt(own.grid().substeps)
                 : INFINITY;
    };
    if (!best || is_deterministic || unexplained(*fit) < unexplained(*best)) best = fit;
    if (is_deterministic || std::ranges::none_of(Range{0, field->dimension}.indices(),
                                                 [&](int c) { return start.is_hidden(c); }))
      break;
  }
  std::vector<FittedField> all{finished(free, best, is_deterministic, problem.period)};
  if (is_deterministic || !std::isfinite(best->now.deviance)) return all;
  all[0].with_diffusion =
      std::bind_front(add_diffusion, system, all[0].found, *best, rows, problem.period);
  if (system.inputs.empty()) return all;
  const auto tight = std::make_shared<ParametricFit>(*best);
  tight->tighten(*field, executor, kMostChange);
  if (!std::isfinite(tight->now.deviance)) return all;
  FittedField& free_run = all.emplace_back(finished(free, tight, true, problem.period));
  free_run.found.shortfall = all[0].found.shortfall;
  free_run.found.short_equations = all[0].found.short_equations;
  free_run.with_diffusion = all[0].with_diffusion;
  return all;
}

}  // namespace nearflow
