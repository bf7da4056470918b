// The user's own equations. A flow is fitted by shooting, and by shadowing if that falls short.
#include <fmt/format.h>

#include "core/error.hpp"
#include "core/text.hpp"
#include "discovery/fit_parameters.hpp"
#include "fit/equation_problems.hpp"
#include "fit/equations_candidate.hpp"
#include "fit/family.hpp"
#include "fit/shooting_candidate.hpp"
#include "forecast/equations_forecaster.hpp"
#include "signal/own_times.hpp"

namespace nearflow {
namespace {

/// Half of the values must be left over, to show the noise and whether the equations are right.
void refuse_if_too_few(const Measurements& even, const SystemSettings& system,
                       const Protocol& protocol) {
  const Measurements& rows = even.as_measured ? *even.as_measured : even;
  const std::size_t runs = rows.series().runs.size();
  const std::size_t free =
      system.parameters.size() - system.fixed.size() + protocol.per_run.size() * (runs - 1);
  const std::size_t starts =
      (system.variables.size() - protocol.start.size() - (system.has_clock() ? 1 : 0)) * runs;
  const std::size_t needed = 2 * (free + starts - std::min(free, protocol.priors.size()));
  if (rows.values_used < static_cast<double>(needed) && std::ssize(rows.files) < kLeastRows)
    throw InputError(fmt::format(
        "too little data: {} parameters and {} first values need at least {} values, and there are "
        "{}. Hold some parameters with fixed = [...]",
        free, starts, needed, rows.values_used));
}

std::vector<std::string> names_at(const std::vector<int>& places, const Equations& system) {
  const std::vector<std::string> known = measurable_names(system);
  std::vector<std::string> names;
  names.reserve(places.size());
  for (const int place : places) names.push_back(known[place]);
  return names;
}

/// Of instruments without a column, and of values that have no interval to add up over.
void note_unused(const SystemSettings& system, const std::vector<std::string>& names,
                 Measurements& rows, std::vector<std::string>& notes) {
  const Protocol protocol(system);
  for (const auto& [name, column] : protocol.measured) {
    const auto c = std::ranges::find(names, name) - names.begin();
    if (c == std::ssize(names))
      notes.push_back(
          fmt::format("warning: [measured] has '{}', which is none of the columns", name));
    if (c == std::ssize(names) || column.over.empty() || column.over == "instant") continue;
    const auto unused = std::ranges::count_if(rows.series().runs, [&](const Range& run) {
      return !(rows.samples.times[run.first] > protocol.start_time) &&
             !std::isnan(rows.series().points[run.first][c]);
    });
    rows.values_used -= static_cast<double>(unused);
    if (unused > 0)
      notes.push_back(fmt::format(
          "the first {} of {} in a run is left out, since no earlier start_time says when it began",
          column.over, name));
  }
}

bool can_be_shot(const SystemSettings& system) {
  return system.step == 0 && system.unknown.empty();
}

/// Whether no free run follows even the start of a long recording. Shadowing is then far quicker
/// than the filter, and so many values make every profile a parabola.
bool is_long_and_lost(ShootingRequest request, const Executor& executor) {
  if (request.starts > 0 || request.rows.values_used < 4 * kValuesOfTrial) return false;
  request.rows =
      rows_of(request.rows, Range{0, kValuesOfTrial / request.rows.dimension()}.indices());
  request.starts = 1;
  const std::optional<FittedByShooting> part = fit_by_shooting(request, executor);
  return part && part->fit.level > 0;
}

/// With states at the nodes of a collocation, and process noise between them.
std::vector<FittedField> by_shadowing(const Problem& problem, const std::vector<int>& shown,
                                      const Executor& executor) {
  const SystemSettings& system = *problem.plan.equations;
  if (system.step > 0 && !problem.grid.series().times.empty())
    throw InputError("the equations are those of a map, and the rows are not evenly spaced");
  ParametersProblem asked{system, coordinates_of(problem.grid, shown, system), problem.grid.dt,
                          problem.period};
  if (system.step > 0) asked.system.step = problem.grid.dt;
  for (int c = 0; c < std::ssize(shown) && problem.rows.noise_is_given; ++c) {
    asked.noise.resize(system.variables.size());
    asked.noise[shown[c]] = problem.rows.noise[c];
  }
  std::vector<FittedField> all = fit_parameters(asked, executor);
  if (!std::isfinite(all[0].fit->now.deviance) || !all[0].fit->now.weights.allFinite()) return {};
  return all;
}

}  // namespace

std::vector<int> match_columns(const Measurements& rows, const SystemSettings& system) {
  const std::vector<std::string> names = channel_names(rows);
  const std::vector<std::string> known = measurable_names(system);
  const Protocol protocol(system);
  const auto is_number = [](const std::string& name) {
    return name.find_first_not_of("0123456789") == std::string::npos;
  };
  if (rows.input_names.size() != system.inputs.size() + protocol.noise_columns.size())
    throw InputError(fmt::format("--inputs: the equations have {} ({}), and {} are given",
                                 system.inputs.size(), fmt::join(system.inputs, ", "),
                                 rows.input_names.size() - protocol.noise_columns.size()));
  refuse_if_too_few(rows, system, protocol);
  const bool by_place =
      std::ranges::all_of(rows.columns, is_number) &&
      rows.columns.size() + (system.has_clock() ? 1 : 0) == system.variables.size();
  std::vector<int> places;
  for (int c = 0; c < rows.dimension(); ++c) {
    const auto found = std::ranges::find(
        known, protocol.measured.contains(rows.columns[c]) ? rows.columns[c] : names[c]);
    if (found == known.end() && !by_place)
      throw InputError(
          fmt::format("column '{}' is none of the equations' variables, which are {}. Rename it, "
                      "give its formula under [measured], or leave it "
                      "out with --columns{}",
                      rows.columns[c], fmt::join(known, ", "), suggestion(names[c], known)));
    places.push_back(found == known.end() ? c : static_cast<int>(found - known.begin()));
  }
  if (!system.protocol.values().empty()) MeasuredSystem(system, {}, names_at(places, system));
  return places;
}

std::vector<Candidate> fit_equations(const Contest& contest, const Executor& executor) {
  const Problem& even = contest.problem;
  if (!even.plan.equations) return {};
  const SystemSettings& system = *even.plan.equations;
  const Recording& rows = even.rows;
  const std::vector<int> shown = match_columns(rows, system);
  const std::vector<std::string> names = names_at(shown, system);
  const auto home = std::make_shared<Problem>(even, rows.as_measured ? *rows.as_measured : rows);
  // Shadowing takes every column for a variable, and knows no more than the equations.
  const bool can_be_shadowed = system.protocol.values().empty() && !system.has_clock();
  if (!can_be_shadowed && !can_be_shot(system))
    throw SettingError("system.unknown",
                       "functions are learnt only in equations without the time t");
  ShootingRequest request{
      system,
      names,
      home->grid,
      {{}, {}, {}, rows.timescale, rows.noise, rows.noise_is_given, rows.least_noise},
      even.plan.starts,
      even.plan.seed};
  std::optional<FittedByShooting> shot;
  try {
    if (can_be_shot(system) && !(can_be_shadowed && is_long_and_lost(request, executor)))
      shot = fit_by_shooting(request, executor);
  } catch (const TooLittleData&) {
    if (!can_be_shadowed) throw;
  }
  std::vector<FittedField> shadowed;
  if (can_be_shadowed && (!shot || !shot->found.shortfall.empty()))
    shadowed = by_shadowing(even.at_own_times(), shown, executor);
  if (!shot && shadowed.empty())
    throw InputError(
        "the equations cannot be fitted from these parameters, since their values do not stay "
        "finite. Check their units, and give better first values, also in initial_mean");
  // Process noise can swallow the data, so it must have shown its worth. With inputs, the free run
  // is what is wanted.
  const bool keeps_shot =
      shot && (shadowed.empty() || (!shadowed[0].found.shortfall.empty() && shot->fit.level == 0 &&
                                    (!shot->wants_process_noise || !system.inputs.empty())));
  std::vector<Candidate> found;
  if (keeps_shot)
    found.push_back(shooting_candidate(home, names, std::move(*shot), true, executor));
  if (keeps_shot && !shadowed.empty() && shadowed[0].with_diffusion)
    found[0].progress = shadowed[0];
  for (std::size_t k = 0; k < shadowed.size() && !keeps_shot; ++k) {
    found.push_back(field_candidate(even.at_own_times(), shadowed[k], shown, executor));
    found.back().home = even.timed;
    if (k > 0) found.back().description += ", as a free run";
  }
  if (keeps_shot) note_unused(system, names, home->grid, found[0].notes);
  if (!system.diffusion.empty() && found[0].leaves_only_noise)
    found[0].notes.emplace_back("the data needs no diffusion, so that is left out");
  return found;
}

}  // namespace nearflow
