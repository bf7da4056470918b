// A system's noisy trajectory, as `simulate` gives it.
#include "config/simulation.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "dynamics/stochastic_system.hpp"

namespace nearflow {
namespace {

using Paths = std::function<Points(const Points& start, int stops, double interval)>;

/// From `first`, with noise that is relative to the spread of `typical`, or of the run.
Simulation sampled(const SystemSettings& system, const Paths& paths, Points first,
                   const Points& typical, double usual_dt, const SimulationOptions& options) {
  Simulation run{system.variables, {}, options.dt > 0 ? options.dt : usual_dt};
  // Each costs the solver about a step, or a few.
  constexpr double kMostUsualRows = 2e8;
  if (run.dt / usual_dt * options.rows > kMostUsualRows)
    throw InputError(
        fmt::format("--dt: the run is too long: this system's limit is {:.3g} in all, and --rows "
                    "times --dt is {:.3g}",
                    kMostUsualRows * usual_dt, run.dt * options.rows));
  if (const double period = system.drive_period; period > 0)
    first = paths(first, 1, period - first[0].back()).part({1, 1});
  const Points states = paths(first, options.rows - 1, run.dt);
  std::vector<double> spread = Scaling::of(typical.size() > 0 ? typical : states).std;
  if (!system.grid.empty()) {
    const Grid grid = grid_of(system);
    run.variables = system.coordinates();
    spread = at_every_site(component_scaling(states, grid.components), grid).std;
  }
  Random random(options.seed, Purpose::kNoise);
  std::ranges::replace_if(
      spread, [](double own) { return std::isnan(own); }, 0);
  run.states.dimension = static_cast<int>(run.variables.size());
  for (std::size_t i = 0; i < states.size(); ++i) {
    for (int c = 0; c < run.states.dimension; ++c)
      run.states.values.push_back(states[i][c] + options.noise * spread[c] * random.normal());
  }
  return run;
}

}  // namespace

Simulation simulate_system(const SimulationOptions& options, const Executor& executor) {
  const auto require = [](const char* flag, double value, double least, double most) {
    if (!(value >= least && value <= most))
      throw InputError(fmt::format("{}: {} is not between {} and {}", flag, value, least, most));
  };
  require("--noise", options.noise, 0, 10);
  require("--rows", options.rows, 1, kMostRows);
  if (options.dt != 0) require("--dt", options.dt, 1e-30, 1e30);
  const Resolved resolved = resolve_equations(options.system, options.overrides);
  return resolved.blaming([&] {
    const Config config = parse_config(resolved.settings);
    const double step = config.system.step;
    if (step > 0 && std::abs(std::remainder(options.dt / step, 1)) > 1e-6)
      throw InputError(
          fmt::format("--dt: this system is a map, which steps by multiples of {}", step));
    if (!config.system.diffusion.empty()) {
      StochasticSystem system(config.system, options.seed, executor);
      return sampled(
          system.settings, [&](const auto&... given) { return system.path(given..., executor); },
          system.states.part({0, 1}), system.states,
          step > 0 ? step : system.timescale / config.data.samples_per_timescale, options);
    }
    const System system(config.system);
    const bool is_on_grid = !config.system.grid.empty();
    if (is_on_grid && 1.0 * options.rows * system.dimension() > kMostValues)
      throw InputError(
          fmt::format("--rows: too many values: the limit is {:.0f}, which is {} rows of this grid",
                      kMostValues, static_cast<int>(kMostValues / system.dimension())));
    const Random random(options.seed, Purpose::kInitialStates);
    const Points starts =
        system.sample_attractor(is_on_grid ? 1 : config.data.trajectories, random, executor);
    const Paths paths = [&](const auto&... given) {
      return system.trajectories(given..., executor);
    };
    const double samples = config.data.samples_per_timescale;
    double usual_dt = step > 0 ? step : std::max(config.system.timescale, 1.0) / samples;
    try {
      if (step == 0 && !(is_on_grid && options.dt > 0))
        usual_dt = system.timescale(starts, executor) / samples;
    } catch (const Settles&) {
      // All that there is to see is its way there.
      if (config.system.timescale > 0) usual_dt = config.system.timescale / samples;
      Simulation run = sampled(system.settings(), paths, system.settings().random_states(1, random),
                               {}, usual_dt, options);
      run.note = "the system settles on a point, so this is its way there from its initial state";
      return run;
    }
    return sampled(system.settings(), paths, starts.part({0, 1}),
                   is_on_grid ? starts : paths(starts, 200, 10 * usual_dt), usual_dt, options);
  });
}

}  // namespace nearflow
