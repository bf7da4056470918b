#include "fit/field_candidate.hpp"

#include <fmt/format.h>

#include "assimilation/find_terms.hpp"
#include "assimilation/fit_parameters.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "fit/field_spectrum.hpp"
#include "models/equations_model.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

constexpr int kMostChannelsUnasked = 10;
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

Launch launch_after(const FittedField& fitted, const std::vector<int>& shown, Range past,
                    bool uncertain) {
  // Around the whole recording's states, one step is Kalman's filter on these rows alone.
  ParametricFit own = fitted.fit->window(past);
  own.smooth(*fitted.field, 1);
  const Points& states = own.now.states.points;
  Launch launch{states.part({static_cast<int>(states.size()) - 1, 1}).values,
                {},
                {static_cast<int>(shown.size()), {}}};
  const Points rows = own.grid().scaling.restore(own.states_at_rows().points);
  for (std::size_t i = rows.size() - Readout::kReach; i < rows.size(); ++i) {
    for (const int c : shown) launch.history.values.push_back(rows[i][c]);
  }
  if (!uncertain) return launch;
  const RowMatrix root = square_root(covariance_of_last(
      FieldDefects(*fitted.field, own.grid()), own.grid().series, own.now, states.dimension));
  launch.root.assign(root.data(), root.data() + root.size());
  return launch;
}

Candidate with_model(const Problem& problem, const FittedField& fitted, const char* kind,
                     const std::vector<int>& shown) {
  const ParametricFit& fit = *fitted.fit;
  Candidate result;
  result.kind = kind;
  result.sees_whole_state = true;
  result.equations = std::make_shared<FoundEquations>(fitted.found);
  Forecaster& forecaster = result.forecaster;
  // The mean of a forecast's runs needs angles that go on past a whole turn.
  Equations unwrapped = fitted.found.system;
  unwrapped.angles.clear();
  forecaster.stored = model_of(unwrapped, fit.grid().scaling, problem.grid.dt);
  forecaster.shown = shown;
  forecaster.readout.error.resize(shown.size());
  for (const double noise : fit.now.process_noise)
    forecaster.process_noise.push_back(noise * std::sqrt(fit.grid().substeps));
  forecaster.process_noise.resize(fit.grid().scaling.std.size());
  for (const int c : shown) result.noise.push_back(fit.now.noise[c] * fit.grid().scaling.std[c]);
  return result;
}

/// Gives it its cleaned rows, its exponents and its forecasts.
void complete(const Problem& problem, const FittedField& fitted, Candidate& candidate,
              const Executor& executor) {
  const std::vector<int> shown = candidate.forecaster.shown;
  const Points states = fitted.fit->grid().scaling.restore(fitted.fit->states_at_rows().points);
  candidate.cleaned = {static_cast<int>(shown.size()), {}};
  candidate.states = {fitted.field->dimension, {}};
  for (std::size_t i = 0; i < states.size(); ++i) {
    for (const int c : shown) candidate.cleaned.values.push_back(states[i][c]);
    candidate.states.push_back(states[i].first(fitted.field->dimension));
  }
  candidate.least_past = Readout::kReach + 1;
  candidate.launch = [fitted, shown](const std::vector<Range>& pasts, bool uncertain) {
    std::vector<Launch> launches;
    launches.reserve(pasts.size());
    for (const Range& past : pasts)
      launches.push_back(launch_after(fitted, shown, past, uncertain));
    return launches;
  };
  const Spectrum spectrum = spectrum_of(fitted, problem.rows.timescale, problem.seed, executor);
  candidate.exponents = spectrum.exponents;
  for (const double error : spectrum.standard_errors) candidate.errors.push_back(2 * error);
}

std::string described(const FittedField& fitted, const char* what) {
  const std::size_t count = fitted.found.weights.size();
  const Observations& grid = fitted.fit->grid();
  return fmt::format("a {} with {} {}{}{}", grid.is_map ? "map" : "flow", count, what,
                     count == 1 ? "" : "s",
                     grid.substeps > 1 ? fmt::format(", in {} steps to a row", grid.substeps) : "");
}

}  // namespace

void require_room_for_terms(const Recording& rows, const LibrarySpec& library, bool asked) {
  const std::vector<std::string> names = channel_names(rows);
  TermLibrary::check(names, library, static_cast<int>(rows.series().window_starts(1).size()));
  if (asked) return;
  if (std::ssize(rows.files) < kLeastRowsOfFlow || std::ssize(names) > kMostChannelsUnasked ||
      (names.size() == 1 && rows.samples_per_timescale() > kMostPeriodOfMap && !rows.only_noise))
    throw TooLittleData("terms are only sought here if they are asked for");
}

Candidate terms_candidate(const Problem& problem, const LibrarySpec& library,
                          const Executor& executor) {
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
                     library,
                     problem.period};
  for (int c = 0; c < d && problem.rows.noise_is_given; ++c)
    asked.noise.push_back(problem.rows.noise[c] / scaling.std[c]);

  // The likelier kind is tried first.
  const bool is_jagged = problem.rows.only_noise || problem.period < kLeastPeriodOfFlow;
  std::vector<bool> kinds{is_jagged};
  if (is_jagged ? names.size() > 1 : problem.period < kMostPeriodOfMap || !problem.rows.has_dt)
    kinds.push_back(!is_jagged);
  std::optional<FittedField> best;
  for (const bool is_map : kinds) {
    asked.rows.is_map = is_map;
    FittedField fitted = find_terms(asked, executor);
    if (!best || fitted.found.shortfall.empty()) best = std::move(fitted);
    if (best->found.shortfall.empty()) break;
  }
  Candidate result = with_model(problem, *best, "terms", shown);
  result.description = described(*best, "term");
  if (best->found.shortfall.empty()) {
    complete(problem, *best, result, executor);
  } else {
    result.description = "the library is not enough: " + best->found.shortfall;
  }
  return result;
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

Candidate equations_candidate(const Problem& problem, const SystemSettings& system,
                              const Executor& executor) {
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
  Candidate result = with_model(problem, fitted, "equations", shown);
  result.description = described(fitted, "fitted parameter");
  complete(problem, fitted, result, executor);
  return result;
}

}  // namespace nearflow
