#include "config/simulation.hpp"

#include <fmt/format.h>

#include "core/error.hpp"

namespace nearflow {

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
    const System system(config.system);
    const Points starts = system.sample_attractor(
        config.data.trajectories, {options.seed, Purpose::kInitialStates}, executor);
    const double step = config.system.step;
    const double usual_dt =
        step > 0 ? step : system.timescale(starts, executor) / config.data.samples_per_timescale;
    if (step > 0 && std::abs(std::remainder(options.dt / step, 1)) > 1e-6)
      throw InputError(
          fmt::format("--dt: this system is a map, which steps by multiples of {}", step));
    Simulation run{system.settings().variables, {}, options.dt > 0 ? options.dt : usual_dt};
    Points first = starts.part({0, 1});
    if (const double period = config.system.drive_period; period > 0)
      first = system.trajectories(first, 1, period - first[0].back(), executor).part({1, 1});
    const Points states = system.trajectories(first, options.rows - 1, run.dt, executor);
    const std::vector<double> spread =
        Scaling::of(system.trajectories(starts, 200, 10 * usual_dt, executor)).std;
    Random random(options.seed, Purpose::kNoise);
    run.states.dimension = static_cast<int>(run.variables.size());
    for (std::size_t i = 0; i < states.size(); ++i) {
      for (int c = 0; c < run.states.dimension; ++c)
        run.states.values.push_back(states[i][c] + options.noise * spread[c] * random.normal());
    }
    return run;
  });
}

}  // namespace nearflow
