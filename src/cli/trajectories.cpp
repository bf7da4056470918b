// `predict` and `simulate`: both print a trajectory as CSV.
#include <fmt/format.h>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "config/layers.hpp"
#include "core/error.hpp"
#include "io/model_file.hpp"
#include "train/dataset.hpp"

namespace nearflow::cli {
namespace {

void print_trajectory(Row names, const Points& states, double dt) {
  const bool taken = std::ranges::count(names, "t") > 0;
  std::ranges::transform(names, names.begin(), csv_text);
  fmt::print("{},{}\n", taken ? "time" : "t", fmt::join(names, ","));
  for (std::size_t i = 0; i < states.size(); ++i)
    fmt::print("{:.12g},{:.10g}\n", static_cast<double>(i) * dt, fmt::join(states[i], ","));
}

}  // namespace

int predict(const std::string& file, const std::vector<double>& from, int steps, double dt) {
  const StoredModel model = read_model(file);
  if (dt == 0) dt = model.dt;
  if (dt <= 0) throw InputError(file + " does not give a sampling interval: give one with --dt");
  const Points states = model.forecast(from, steps, dt);
  print_trajectory(model.variables, states, dt);
  if (std::ssize(states.values) == (steps + 1L) * states.dimension) return kDone;
  fmt::print(stderr, "nearflow: the forecast escapes after {} steps\n", states.size() - 1);
  return kFailed;
}

int simulate(const SimulateArguments& arguments) {
  const Resolved resolved = resolve_system(arguments.system, "", arguments.overrides);
  const Executor executor(available_cores());
  const Config config = parse_config(resolved.settings);
  resolved.blaming([&] {
    if (!parse_recording(resolved.settings).files.empty())
      throw SettingError("system.recordings", "a recording has no equations to simulate");
    const System system(config.system);
    const Points starts = system.sample_attractor(
        config.data.trajectories, {arguments.seed, Purpose::kInitialStates}, executor);
    const double usual_dt = system.timescale(starts, executor) / config.data.samples_per_timescale;
    const double dt = arguments.dt > 0 ? arguments.dt : usual_dt;
    Points states = system.trajectories(starts.part({0, 1}), arguments.rows - 1, dt, executor);
    const std::vector<double> spread =
        Scaling::of(system.trajectories(starts, 200, 10 * usual_dt, executor)).std;
    Random random(arguments.seed, Purpose::kNoise);
    for (std::size_t i = 0; i < states.values.size(); ++i)
      states.values[i] += arguments.noise * spread[i % spread.size()] * random.normal();
    print_trajectory(system.variables(), states, dt);
  });
  return kDone;
}

}  // namespace nearflow::cli
