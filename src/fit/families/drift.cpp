// Drift and diffusion: equations that noise drives, where they do not explain the data without it.
#include "discovery/missed_curves.hpp"
#include "fit/drift_curves.hpp"
#include "fit/equation_problems.hpp"
#include "fit/equations_candidate.hpp"
#include "fit/family.hpp"
#include "forecast/equations_forecaster.hpp"
#include "forecast/map_view.hpp"
#include "signal/gaps.hpp"
#include "signal/signal.hpp"
#include "signal/smoothing.hpp"

namespace nearflow {
namespace {

/// The same search, for a lone column and its hidden velocity.
TermsProblem with_velocity(TermsProblem asked) {
  Observations& rows = asked.rows;
  const Series smooth{smooth_locally(with_gaps_filled(rows.series)).points, rows.series.runs};
  Points wider(rows.series.points.dimension + 1, {});
  for (std::size_t i = 0; i < smooth.points.size(); ++i) {
    wider.push_back(std::array{rows.series.points[i][0], std::nan("")});
    wider.push_back(rows.series.points[i].subspan(1));
  }
  rows.series.points = std::move(wider);
  rows.scaling.mean.insert(rows.scaling.mean.begin() + 1, 0);
  rows.scaling.std.insert(
      rows.scaling.std.begin() + 1,
      rows.scaling.std[0] * std::sqrt(2 * semivariance(smooth, 0, 1)) / rows.step);
  std::string name = asked.variables[0] + "_t";
  while (std::ranges::count(asked.inputs, name) > 0) name += '_';
  asked.variables.push_back(name);
  if (!asked.noise.empty()) asked.noise.push_back(asked.noise[0]);
  asked.form.derivatives = 1;
  return asked;
}

std::optional<DriftAndDiffusion> find_drift(const Contest& contest, const Executor& executor) {
  // The budget of a search in one column that was not asked for, in rows.
  constexpr double kMostWork = 2e9, kLeastPeriod = 8;
  const Problem& problem = contest.problem.at_own_times();
  const auto equations = std::ranges::find_if(
      contest.candidates, [](const Candidate& own) { return own.equations != nullptr; });
  const bool was_sought = equations != contest.candidates.end();
  // On few rows, process noise cannot be told from what a search for terms has missed.
  const bool is_asked_for = problem.plan.equations || problem.plan.names("drift");
  if ((was_sought && equations->leaves_only_noise) ||
      (!is_asked_for && problem.size() < kLeastRowsOfFlow))
    return {};
  // A memory of the noise and a hidden velocity can look alike, so the likelier stands.
  std::optional<DriftAndDiffusion> best;
  const auto is_settled_by = [&](std::optional<DriftAndDiffusion> driven) {
    if (driven && (!best || std::tie(driven->is_approximate, driven->cost) <
                                std::tie(best->is_approximate, best->cost)))
      best = std::move(driven);
    return best && !best->is_approximate && best->found.memory.empty();
  };
  if (const auto* undriven =
          was_sought ? std::any_cast<FittedField>(&equations->progress) : nullptr;
      undriven != nullptr && is_settled_by(undriven->with_diffusion(executor)))
    return best;
  if (problem.plan.equations || problem.grid.dimension() > 1 ||
      (problem.rows.only_noise && !problem.is_at_own_times) || problem.size() < kLeastRowsOfFlow ||
      problem.period < kLeastPeriod || problem.grid.input_names.size() > 2)
    return best;
  const TermsProblem first = terms_problem(problem, rows_with_inputs(problem.grid));
  for (TermsProblem asked : {first, with_velocity(first)}) {
    if (was_sought && asked.form.derivatives == 0) continue;
    if (std::isfinite(asked.most_work))
      std::tie(asked.most_work, asked.most_values) =
          std::pair(kMostWork, kValuesOfTrial * asked.rows.series.points.dimension);
    asked.seeks_noise = true;
    const FittedField fitted = find_terms(asked, executor);
    if (fitted.with_diffusion && is_settled_by(fitted.with_diffusion(executor))) break;
  }
  return best;
}

/// Whether the Jacobian is the same all over the data.
bool is_linear(const FittedField& fitted) {
  const Points& states = fitted.fit->now.states.points;
  const Eigen::MatrixXd jacobian =
      fitted.field
          ->evaluate(fitted.fit->now.weights,
                     in_own_units(states.every(1 + states.size() / 20), fitted.fit->grid().scaling))
          .jacobians;
  return jacobian.isApprox(jacobian.row(0).replicate(jacobian.rows(), 1), 1e-12);
}

/// A drift that is only approximate gives no equations. Unless it is chaotic itself, it still shows
/// how well the data can be forecast without chaos.
std::vector<Candidate> as_rival(const Candidate& fitted) {
  if (!fitted.drift.is_planar && !(fitted.drift.exponent < fitted.drift.error)) return {};
  Candidate rival;
  rival.kind = "noise";
  rival.description = "a system without chaos that noise drives, whose drift is only known roughly";
  rival.is_approximate = true;
  std::tie(rival.forecaster, rival.analyse, rival.home, rival.least_past, rival.freedom) =
      std::tie(fitted.forecaster, fitted.analyse, fitted.home, fitted.least_past, fitted.freedom);
  return {rival};
}

}  // namespace

std::vector<Candidate> fit_drift(const Contest& contest, const Executor& executor) {
  const Problem& problem =
      contest.problem
          .at_own_times();  // It goes on from any equations, and otherwise waits for nothing.
  if (contest.is_in_turn != (problem.plan.equations || seeks_terms(problem.rows, problem.plan)))
    return {};
  problem.progress.stage("seeking drift and diffusion", 0);
  const std::optional<DriftAndDiffusion> driven = find_drift(contest, executor);
  if (!driven) return {};
  const Equations& system = driven->found.system;
  const std::vector<int> shown = problem.plan.equations
                                     ? match_columns(problem.rows, *problem.plan.equations)
                                     : Range{0, problem.grid.dimension()}.indices();
  Series rows = coordinates_of(problem.grid, shown, system);
  rows.points = driven->scaling.standardise(std::move(rows.points));
  FittedField fitted = track_equations(
      driven->found, {std::move(rows), driven->scaling, problem.grid.dt, 1, system.step > 0},
      driven->noise, driven->substeps, executor);
  if (!std::isfinite(fitted.fit->now.deviance) || !driven->root.allFinite()) return {};
  // A hidden variable's states are too smooth for that test.
  const bool is_approximate =
      driven->is_approximate ||
      (fitted.found.is_sum_of_terms && shown.size() == system.variables.size() &&
       !fitted.found.exposure && misses_a_curve(fitted));
  fitted.root = driven->root;
  Candidate result = field_candidate(problem, fitted, shown, executor);
  result.home = contest.problem.timed;
  if (is_approximate) return as_rival(result);
  result.description += ", that noise drives";
  result.drift.is_linear = is_linear(fitted);
  result.arrays.include(
      "drift/", drift_curves(dynamic_cast<ModelForecaster&>(*result.forecaster), result.states));
  return {result};
}

}  // namespace nearflow
