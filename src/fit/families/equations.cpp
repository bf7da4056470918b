// Equations: the terms that a search finds, or the user's own with fitted parameters.
#include <fmt/format.h>

#include "core/error.hpp"
#include "core/text.hpp"
#include "discovery/find_terms.hpp"
#include "discovery/fit_parameters.hpp"
#include "fit/calibration.hpp"
#include "fit/equation_problems.hpp"
#include "fit/equations_candidate.hpp"
#include "fit/family.hpp"
#include "forecast/map_view.hpp"

namespace nearflow {
namespace {

/// In rows to a time scale. With fewer, data may be a map, and with more a flow.
constexpr double kLeastPeriodOfFlow = 6, kMostPeriodOfMap = 12;

/// Half of the values must be left over, to show the noise and whether the equations are right.
void refuse_if_too_few(const Measurements& rows, const SystemSettings& system) {
  const std::size_t free = system.parameters.size() - system.fixed.size();
  const std::size_t starts = system.variables.size() * rows.series().runs.size();
  const std::size_t needed = 2 * (free + starts);
  if (rows.series().points.values.size() < needed)
    throw InputError(fmt::format(
        "too little data: {} parameters and {} first values need at least {} values, and there are "
        "{}. Hold some parameters with fixed = [...]",
        free, starts, needed, rows.series().points.values.size()));
}

}  // namespace

bool seeks_terms(const Recording& rows, const FitPlan& plan) {
  if (!plan.tries("terms")) return false;
  const bool asked = !plan.models.empty() || plan.library;
  const std::vector<std::string> names = channel_names(rows);
  try {
    TermLibrary::check(names, library_of(rows, plan),
                       static_cast<int>(rows.series().window_starts(1).size()));
  } catch (const SettingError&) {
    if (asked) throw;
    return false;
  }
  // A flow of one variable cannot turn back.
  const bool may_be_transient =
      rows.series().longest_run() < calibrated::kLeastCycles * rows.samples_per_timescale();
  return asked || (std::ssize(names) <= calibrated::kFewColumns &&
                   (names.size() > 1 || rows.samples_per_timescale() <= kMostPeriodOfMap ||
                    rows.only_noise || may_be_transient));
}

std::vector<Candidate> fit_terms(const Contest& contest, const Executor& executor) {
  const Problem& problem = contest.problem;
  if (!seeks_terms(problem.rows, problem.plan)) return {};
  TermsProblem asked = terms_problem(problem, rows_with_inputs(problem.grid));
  // The likelier kind is tried first.
  const bool is_jagged = problem.rows.only_noise || problem.period < kLeastPeriodOfFlow;
  std::vector<bool> kinds{is_jagged && problem.grid.angles.empty()};
  if (problem.grid.angles.empty() &&
      (is_jagged ? asked.rows.series.points.dimension > 1
                 : problem.period < kMostPeriodOfMap || !problem.rows.has_dt))
    kinds.push_back(!is_jagged);
  std::optional<FittedField> best;
  for (const bool is_map : kinds) {
    asked.rows.is_map = is_map;
    FittedField fitted = find_terms(asked, executor);
    if (!best || fitted.found.shortfall.empty()) best = std::move(fitted);
    if (best->found.shortfall.empty()) break;
    asked.most_work /= 4;
  }
  return {field_candidate(problem, *best, Range{0, problem.grid.dimension()}.indices(), executor)};
}

std::vector<int> match_columns(const Measurements& rows, const SystemSettings& system) {
  const std::vector<std::string> names = channel_names(rows);
  const std::vector<std::string>& variables = system.variables;
  const auto is_number = [](const std::string& name) {
    return name.find_first_not_of("0123456789") == std::string::npos;
  };
  if (rows.input_names.size() != system.inputs.size())
    throw InputError(fmt::format("--inputs: the equations have {} ({}), and {} are given",
                                 system.inputs.size(), fmt::join(system.inputs, ", "),
                                 rows.input_names.size()));
  if (std::ssize(rows.files) < kLeastRows) refuse_if_too_few(rows, system);
  if (std::ranges::all_of(rows.columns, is_number) && rows.columns.size() == variables.size())
    return Range{0, rows.dimension()}.indices();
  std::vector<int> places;
  for (int c = 0; c < rows.dimension(); ++c) {
    places.push_back(static_cast<int>(std::ranges::find(variables, names[c]) - variables.begin()));
    if (places.back() < std::ssize(variables)) continue;
    throw InputError(fmt::format(
        "column '{}' is none of the equations' variables, which are {}. Rename it, or leave it "
        "out with --columns{}",
        rows.columns[c], fmt::join(variables, ", "), suggestion(names[c], variables)));
  }
  return places;
}

std::vector<Candidate> fit_equations(const Contest& contest, const Executor& executor) {
  const Problem& problem = contest.problem;
  if (!problem.plan.equations) return {};
  const SystemSettings& system = *problem.plan.equations;
  const auto d = static_cast<int>(system.variables.size());
  const std::vector<int> shown = match_columns(problem.grid, system);
  ParametersProblem asked{system, coordinates_of(problem.grid, shown, system), problem.grid.dt,
                          problem.period};
  if (system.step > 0) asked.system.step = problem.grid.dt;
  for (int c = 0; c < std::ssize(shown) && problem.rows.noise_is_given; ++c) {
    asked.noise.resize(d);
    asked.noise[shown[c]] = problem.rows.noise[c];
  }
  const std::vector<FittedField> all = fit_parameters(asked, executor);
  if (!std::isfinite(all[0].fit->now.deviance) || !all[0].fit->now.weights.allFinite())
    throw InputError(
        "the equations cannot be fitted from these parameters, since their values do not stay "
        "finite. Check their units, and give better first values, also in initial_mean");
  std::vector<Candidate> found;
  for (const FittedField& fitted : all) {
    found.push_back(field_candidate(problem, fitted, shown, executor));
    if (found.size() > 1) found.back().description += ", as a free run";
  }
  if (!system.diffusion.empty() && found[0].leaves_only_noise)
    found[0].notes.emplace_back("the data needs no diffusion, so that is left out");
  return found;
}

}  // namespace nearflow
