// A model's fixed points, spectrum, section, periodic orbits and bifurcations, as one object.
#include "config/analysis.hpp"

#include <fmt/format.h>

#include "analysis/fixed_points.hpp"
#include "analysis/held_inputs.hpp"
#include "config/skeleton.hpp"
#include "config/variation.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_spectrum.hpp"
#include "dynamics/paths.hpp"
#include "fit/spectrum.hpp"

namespace nearflow {

namespace {

constexpr std::size_t kMostShownPoints = 3000;

Section parse_section(const std::string& text, const StoredModel& stored) {
  const std::vector<std::string>& names = stored.variables;
  const std::size_t equals = text.find('=');
  const std::string name = text.substr(0, equals);
  Section section{static_cast<int>(std::ranges::find(names, name) - names.begin())};
  if (section.coordinate == std::ssize(names))
    throw InputError(fmt::format("--section: '{}' is none of {}{}", name, fmt::join(names, ", "),
                                 suggestion(name, names)));
  if (equals == std::string::npos) return section;
  const auto level = number_in(text.substr(equals + 1));
  if (!level || stored.model->is_map())
    throw InputError("--section takes NAME or, for a flow, NAME=NUMBER");
  section.level = stored.to_model(*level, section.coordinate);
  return section;
}

Json describe_fixed_points(const AnyModel& model, const Points& near, const Executor& executor) {
  Json all = Json::array();
  for (const FixedPoint& point : find_fixed_points(*model.stored.model, near, executor)) {
    Json eigenvalues = Json::array();
    for (const auto& value : point.eigenvalues) eigenvalues.push_back({value.real(), value.imag()});
    all.push_back({{"state", model.stored.to_data({near.dimension, point.state}).values},
                   {"eigenvalues", eigenvalues},
                   {"unstable", point.unstable},
                   {"distance", point.distance},
                   {"far_from_data", model.is_learnt && point.distance > kFarFromData}});
  }
  return all;
}

/// Sets `shown` to the coordinate of the return map.
Json describe_section(const StoredModel& stored, const Attractor& attractor, Section section,
                      int& shown, const Executor& executor) {
  constexpr int kCycles = 60;
  Series crossings{{stored.model->dimension(), {}}, {}};
  for (const Crossings& own :
       cross(*stored.model, attractor.starts, section, kCycles, attractor.timescale, executor)) {
    if (crossings.points.size() < kMostShownPoints && !attractor.is_point)
      crossings.append({own.states, {{0, static_cast<int>(own.states.size())}}});
  }
  shown = section.coordinate;
  if (!std::isnan(section.level) && crossings.points.size() > 1) {
    const std::vector<double> spreads = Scaling::of(crossings.points).std;
    shown = static_cast<int>(std::ranges::max_element(spreads) - spreads.begin());
  }
  const Points points = stored.to_data(crossings.points);
  Json pairs = Json::array();
  for (const std::uint32_t at : crossings.window_starts(1))
    pairs.push_back({points[at][shown], points[at + 1][shown]});
  const std::string& name = stored.variables[section.coordinate];
  return {{"description", stored.model->is_map() && !section.lies_between_steps ? "each step"
                          : std::isnan(section.level)
                              ? "the maxima of " + name
                              : fmt::format("{} rising through {:.6g}", name,
                                            stored.to_data(section.level, section.coordinate))},
          {"variable", stored.variables[shown]},
          {"points", rows_of(points)},
          {"return_map", pairs}};
}

/// Puts the exponents and the states under noise in the place of the drift's own.
void add_noise(const StoredModel& stored, const Points& near, double timescale, Json& analysis,
               const Executor& executor) {
  const Dynamics& model = *stored.model;
  constexpr int kPaths = 32, kAligning = 20, kCycles = 300;
  const Points starts = near.every(divide_up<std::size_t>(near.size(), kPaths));
  Random random(0, Purpose::kProcessNoise);
  PathSpec spec{kAligning + kCycles, timescale, steps_of_paths(model, near, timescale), 1000};
  Spectrum driven = driven_spectrum(model, starts, spec, kAligning, random, executor);
  for (double& error : driven.standard_errors) error *= 2;
  analysis["drift_lyapunov"] = std::exchange(analysis["lyapunov"], driven.exponents);
  analysis["drift_lyapunov_error"] =
      std::exchange(analysis["lyapunov_error"], driven.standard_errors);
  analysis["kaplan_yorke"] = nullptr;
  spec = {kMostShownPoints, model.is_map() ? model.map_interval() : timescale / 20,
          1 + spec.steps / 20, 1000};
  analysis["attractor"] =
      rows_of(stored.to_data(sample_paths(model, starts.part({0, 1}), spec, random, executor)));
  analysis["notes"].push_back(
      "noise drives this system. Fixed points, sections and bifurcations are those of its drift "
      "alone");
  if (driven.lost_fraction > 0)
    analysis["notes"].push_back(
        fmt::format("under noise, {:.0f}% of the runs escaped", 100 * driven.lost_fraction));
}

/// The spectrum and a free run. A grid has too many fixed points to list.
Json analysis_on_grid(const AnalysisOptions& arguments, const AnyModel& model,
                      const Executor& executor) {
  constexpr int kRuns = 8, kShownValues = 60'000;
  if (!arguments.vary.empty() || !arguments.section.empty() || arguments.covariant ||
      arguments.orbits > 0)
    throw InputError(
        "--vary and --section are not for a grid, and nor are --orbits and --covariant. Change a "
        "system's parameter with --set");
  const StoredModel& stored = model.stored;
  const GridSystem& system = stored.model->on_grid()->system();
  const Grid& grid = system.grid;
  Points states = model.states;
  if (states.size() == 0) {
    Points start = Points::zeros(1, grid.size());
    Random random(0, Purpose::kInitialStates);
    for (double& value : start.values) value = random.normal() / 10;
    states = stored.forecast(stored.to_data(start).values, 1000, stored.dt > 0 ? stored.dt : 0.01,
                             executor);
    states =
        states.part({static_cast<int>(states.size()) / 2, static_cast<int>(states.size() + 1) / 2});
  }
  double timescale = model.timescale > 0 ? model.timescale
                                         : typical_cycle_on_grid(
                                               *stored.model, stored.to_model(states.part({0, 1})));
  if (system.step > 0 || !std::isfinite(timescale)) timescale = system.step > 0 ? system.step : 1;
  GridSpectrum own(std::vector(kRuns, system), states, timescale, executor);
  if (own.spectrum.exponents.empty())
    throw InputError("most runs of this model escape, so it has no attractor to analyse");
  for (double& error : own.spectrum.standard_errors) error *= 2;
  const double interval = system.step > 0 ? system.step : timescale / 20;
  const Points run =
      stored.forecast(states.part({static_cast<int>(states.size()) - 1, 1}).values,
                      std::clamp(kShownValues / grid.size(), 2, 400), interval, executor);
  Json analysis{{"format", "nearflow analysis"},
                {"format_version", 1},
                {"source", arguments.source},
                {"variables", stored.variables},
                {"is_map", system.step > 0},
                {"grid", grid.shape},
                {"fixed_points", Json::array()},
                {"section", nullptr},
                {"lyapunov", own.spectrum.exponents},
                {"lyapunov_error", own.spectrum.standard_errors},
                {"kaplan_yorke", own.dimension_density * grid.sites()},
                {"spectrum_grid", own.grid.shape},
                {"dimension_density", own.dimension_density},
                {"entropy_density", own.entropy_density},
                {"attractor", rows_of(run)},
                {"dt", interval},
                {"notes", Json::array()}};
  if (own.grid.shape != grid.shape)
    analysis["notes"].push_back(
        fmt::format("the exponents are those of {} sites, and the dimension is that grid's for "
                    "each site, times all sites",
                    fmt::join(own.grid.shape, " x ")));
  return analysis;
}

}  // namespace

Json analysis_of(const AnalysisOptions& arguments, Record& vectors, const Executor& executor) {
  // In steps to a time scale.
  constexpr double kLeastStepsOfFlow = 6;
  auto variation =
      arguments.vary.empty() ? std::nullopt : std::optional(parse_variation(arguments.vary));
  AnyModel model = load_any_model(
      arguments.source, executor, arguments.overrides,
      variation ? Parameters{{variation->parameter, (variation->from + variation->to) / 2}}
                : Parameters());
  const StoredModel& stored = model.stored;
  if (stored.model->on_grid() != nullptr) return analysis_on_grid(arguments, model, executor);
  if (stored.model->dimension() > kMaxDimension)
    throw InputError(fmt::format(
        "analyze takes at most {} variables. A fit of more gives its leading exponents itself",
        kMaxDimension));
  const bool needs_inputs = stored.model->inputs().count > 0;
  model.stored = with_time_as_input(stored);
  const bool has_inputs = stored.model->inputs().count > 0;
  if (needs_inputs && !variation)
    throw InputError(
        "this model has inputs, so it has no attractor of its own to analyse. To take one for a "
        "parameter, give it to --vary");
  Variation none;
  const std::vector<std::string> notes =
      has_inputs ? hold_inputs(model, variation ? *variation : none) : std::vector<std::string>();
  const DrawnModels draws = drawn_models_of(model, variation ? *variation : none);
  Section section =
      arguments.section.empty() ? Section() : parse_section(arguments.section, stored);
  const Points data = stored.to_model(model.states);
  const Attractor attractor(*stored.model, data, model.timescale, executor);
  if (arguments.section.empty()) section = choose_section(*stored.model, attractor, executor);
  // One value of each step would fill a diagram, whatever the flow does.
  section.lies_between_steps = has_inputs && stored.model->is_map() &&
                               model.timescale >= kLeastStepsOfFlow * stored.model->map_interval();

  std::vector<double> errors = attractor.spectrum.standard_errors;
  for (double& error : errors) error *= 2;
  int shown = 0;
  Json analysis{{"format", "nearflow analysis"},
                {"format_version", 1},
                {"source", arguments.source},
                {"variables", stored.variables},
                {"is_map", stored.model->is_map()},
                {"fixed_points",
                 describe_fixed_points(model, data.size() > 0 ? data : attractor.states, executor)},
                {"lyapunov", attractor.spectrum.exponents},
                {"lyapunov_error", errors},
                {"kaplan_yorke", kaplan_yorke_dimension(attractor.spectrum.exponents)},
                {"section", describe_section(stored, attractor, section, shown, executor)},
                {"attractor", rows_of(stored.to_data(attractor.states.every(
                                  divide_up(attractor.states.size(), kMostShownPoints))))},
                {"notes", notes}};
  if (model.is_learnt)
    analysis["notes"].push_back(fmt::format(
        "the errors of the exponents are those of averaging this one model, and leave out how well "
        "the data determines it{}",
        draws.empty() ? ". Only a fit's equations have draws, which give the other errors" : ""));
  analysis["periodic_orbits"] =
      describe_orbits(model, draws, attractor, section, arguments.orbits, executor);
  if (arguments.covariant)
    analysis["covariant"] = describe_covariant(model, attractor, vectors, executor);
  if (model.is_learnt && data.size() == 0)
    analysis["notes"].push_back("a model's file holds no data, so distances are from its own runs");
  if (stored.model->diffusion)
    add_noise(stored, data.size() > 0 ? data : attractor.states, attractor.timescale, analysis,
              executor);
  if (attractor.is_point)
    analysis["notes"].push_back(stored.model->diffusion ? "without noise, its runs come to rest"
                                                        : "its runs come to rest");
  if (attractor.spectrum.lost_fraction > 0)
    analysis["notes"].push_back(fmt::format("{:.0f}% of the spectrum's runs escaped",
                                            100 * attractor.spectrum.lost_fraction));
  if (variation)
    analysis["bifurcation"] =
        describe_variation(model, draws, *variation, attractor, section, shown, executor);
  return analysis;
}

}  // namespace nearflow
