// Equations: the terms that a search finds, or the user's own with fitted parameters.
#include <fmt/format.h>

#include "assimilation/find_terms.hpp"
#include "assimilation/fit_parameters.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "fit/family.hpp"
#include "fit/field_candidate.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

/// The budget of a search that was not asked for. Few rows cannot show that a library is not
/// enough.
constexpr int kMostChannelsUnasked = 10;
constexpr double kMostWorkUnasked = 1e10, kMostValuesUnasked = 40e3;
/// In rows to a time scale. With fewer, data may be a map, and with more a flow.
constexpr double kLeastPeriodOfFlow = 6, kMostPeriodOfMap = 12;

std::vector<std::string> channel_names(const Measurements& rows) {
  std::vector<std::string> names = rows.columns;
  names.insert(names.end(), rows.input_names.begin(), rows.input_names.end());
  return as_identifiers(names);
}

/// The grid's columns at their variables' places, then its inputs, and then any time.
Series coordinates_of(const Measurements& grid, const std::vector<int>& places, int variables,
                      bool with_time = false) {
  const int size = variables + static_cast<int>(grid.input_names.size()) + (with_time ? 1 : 0);
  Series all{{size, std::vector<double>(grid.files.size() * size, NAN)}, grid.series().runs};
  for (std::size_t i = 0; i < grid.files.size(); ++i) {
    for (int c = 0; c < grid.dimension(); ++c)
      all.points[i][places[c]] = grid.series().points[i][c];
    for (int c = 0; c < std::ssize(grid.input_names); ++c)
      all.points[i][variables + c] = grid.inputs[i][c];
    if (with_time) all.points[i].back() = grid.samples.times[i];
  }
  return all;
}

void unwrap_angles(const Equations& system, Points& rows) {
  const Cycles cycles = system.cycles();
  for (int c = 0; c < cycles.own(rows.dimension); ++c) {
    double last = NAN;
    for (std::size_t i = 0; i < rows.size() && cycles.has(c); ++i) {
      double& angle = rows[i][c];
      if (!std::isnan(last)) angle = last + std::remainder(angle - last, cycles.periods[c]);
      if (!std::isnan(angle)) last = angle;
    }
  }
}

std::string described(const FittedField& fitted, const char* what) {
  const std::size_t count = fitted.found.weights.size();
  const Observations& grid = fitted.fit->grid();
  return fmt::format("a {} with {} {}{}{}", grid.is_map ? "map" : "flow", count, what,
                     count == 1 ? "" : "s",
                     grid.substeps > 1 ? fmt::format(", in {} steps to a row", grid.substeps) : "");
}

}  // namespace

bool seeks_terms(const Recording& rows, const FitPlan& plan) {
  if (!plan.tries("terms")) return false;
  const bool asked = !plan.models.empty() || plan.library;
  const std::vector<std::string> names = channel_names(rows);
  try {
    TermLibrary::check(names, plan.library.value_or(LibrarySpec()),
                       static_cast<int>(rows.series().window_starts(1).size()));
  } catch (const SettingError&) {
    if (asked) throw;
    return false;
  }
  return asked ||
         (std::ssize(rows.files) >= kLeastRowsOfFlow && std::ssize(names) <= kMostChannelsUnasked &&
          (names.size() > 1 || rows.samples_per_timescale() <= kMostPeriodOfMap ||
           rows.only_noise));
}

std::vector<Candidate> fit_terms(const Contest& contest, const Executor& executor) {
  const Problem& problem = contest.problem;
  if (!seeks_terms(problem.rows, problem.plan)) return {};
  const int d = problem.grid.dimension();
  const std::vector<int> shown = Range{0, d}.indices();
  const std::vector<std::string> names = channel_names(problem.grid);
  Series rows = coordinates_of(problem.grid, shown, d);
  Scaling scaling = Scaling::of(with_gaps_filled(rows).points);
  std::ranges::replace(scaling.std, 0.0, 1.0);
  rows.points = scaling.standardise(std::move(rows.points));
  TermsProblem asked{{std::move(rows), scaling, problem.grid.dt},
                     {names.begin(), names.begin() + d},
                     {names.begin() + d, names.end()},
                     problem.plan.library.value_or(LibrarySpec()),
                     problem.period};
  for (int c = 0; c < d && problem.rows.noise_is_given; ++c)
    asked.noise.push_back(problem.rows.noise[c] / scaling.std[c]);

  // The likelier kind is tried first.
  const bool is_jagged = problem.rows.only_noise || problem.period < kLeastPeriodOfFlow;
  std::vector<bool> kinds{is_jagged};
  if (is_jagged ? names.size() > 1 : problem.period < kMostPeriodOfMap || !problem.rows.has_dt)
    kinds.push_back(!is_jagged);
  if (problem.plan.models.empty() && !problem.plan.library)
    std::tie(asked.most_work, asked.most_values) = std::pair(kMostWorkUnasked, kMostValuesUnasked);
  std::optional<FittedField> best;
  for (const bool is_map : kinds) {
    asked.rows.is_map = is_map;
    FittedField fitted = find_terms(asked, executor);
    if (!best || fitted.found.shortfall.empty()) best = std::move(fitted);
    if (best->found.shortfall.empty()) break;
  }
  Candidate result = field_candidate(problem, *best, shown, executor);
  result.description = described(*best, "term");
  if (result.is_void()) {
    result.description = "the library is not enough: " + best->found.shortfall;
    result.notes = {
        result.description +
        ". A term may be missing (see --library), a variable may be hidden, or noise may "
        "drive the system, so no equations are given"};
  }
  return {result};
}

std::vector<int> match_columns(const Measurements& rows, const Equations& system) {
  const std::vector<std::string> names = channel_names(rows);
  const std::vector<std::string>& variables = system.variables;
  const auto is_number = [](const std::string& name) {
    return name.find_first_not_of("0123456789") == std::string::npos;
  };
  if (rows.input_names.size() != system.inputs.size())
    throw InputError(fmt::format("--inputs: the equations have {} ({}), and {} are given",
                                 system.inputs.size(), fmt::join(system.inputs, ", "),
                                 rows.input_names.size()));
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
  ParametersProblem asked{system, coordinates_of(problem.grid, shown, d, system.drive_period > 0),
                          problem.grid.dt, problem.period};
  unwrap_angles(system, asked.rows.points);
  if (system.step > 0) asked.system.step = problem.grid.dt;
  for (int c = 0; c < std::ssize(shown) && problem.rows.noise_is_given; ++c) {
    asked.noise.resize(d);
    asked.noise[shown[c]] = problem.rows.noise[c];
  }
  const FittedField fitted = fit_parameters(asked, executor);
  if (!std::isfinite(fitted.fit->now.deviance) || !fitted.fit->now.weights.allFinite())
    throw InputError(
        "the equations cannot be fitted from these parameters, since their values do not stay "
        "finite. Check their units, and give better first values, also in initial_mean");
  Candidate result = field_candidate(problem, fitted, shown, executor);
  result.description = described(fitted, "fitted parameter");
  return {result};
}

}  // namespace nearflow
