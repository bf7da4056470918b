// `predict` and `simulate`: both print a trajectory as CSV.
#include <fmt/format.h>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "config/any_model.hpp"
#include "core/error.hpp"
#include "io/fit_folder.hpp"
#include "train/dataset.hpp"

namespace nearflow::cli {
namespace {

void print_trajectory(const Row& names, const Points& states, double dt) {
  fmt::print("{}", csv_header("", names));
  for (std::size_t i = 0; i < states.size(); ++i)
    fmt::print("{}", csv_row(static_cast<double>(i) * dt, {}, states[i]));
}

/// The next `steps` rows of the fit's inputs.
Points future_inputs(const PredictArguments& arguments, const FittedEnd& end) {
  if (end.inputs.empty() != arguments.inputs.empty()) {
    throw InputError(end.inputs.empty()
                         ? "--inputs: this fit has none"
                         : fmt::format("this fit is driven by {}: name a file of the values that "
                                       "follow the recording with --inputs",
                                       fmt::join(end.inputs, ", ")));
  }
  if (end.inputs.empty()) return {};
  const Points inputs = read_inputs(read_tables({arguments.inputs}, {})[0], end.inputs, end.time,
                                    end.dt, end.calendar);
  if (std::cmp_less(inputs.size(), arguments.steps))
    throw InputError(
        fmt::format("--inputs: {} steps need as many rows, and {} has {} that follow the recording "
                    "without a gap",
                    arguments.steps, arguments.inputs, inputs.size()));
  return inputs;
}

int predict_from_end(const PredictArguments& arguments) {
  constexpr double kMostForecastValues = 1e6;
  if (!arguments.from.empty() || arguments.dt > 0)
    throw InputError(
        "a fit's folder goes on from its last state, by its own rows. --from and --dt are for a "
        "model's file");
  const FittedEnd end = read_fitted_end(arguments.source);
  const int most = static_cast<int>(kMostForecastValues / static_cast<double>(end.columns.size()));
  if (arguments.steps < 1 || arguments.steps > most)
    throw InputError(fmt::format("a forecast of this fit has 1 to {} steps", most));
  const Band band = end.forecaster.band(end.launch, future_inputs(arguments, end), arguments.steps,
                                        Executor(available_cores()));
  Row names;
  for (const std::string& column : end.columns)
    names.insert(names.end(), {column, column + "_low", column + "_high"});
  fmt::print("{}", csv_header(end.time_name, names));
  for (int i = 0; i < arguments.steps; ++i) {
    if (std::isnan(band.centre[i][0])) {
      fmt::print(stderr, "nearflow: most runs of the forecast escape after {} steps\n", i);
      return kFailed;
    }
    std::vector<double> values;
    for (int c = 0; c < band.centre.dimension; ++c)
      values.insert(values.end(), {band.centre[i][c], band.low[i][c], band.high[i][c]});
    fmt::print("{}", csv_row(end.time + (i + 1) * end.dt, end.calendar, values));
  }
  return kDone;
}

}  // namespace

int predict(const PredictArguments& arguments) {
  std::error_code error;
  if (std::filesystem::is_directory(arguments.source, error)) return predict_from_end(arguments);
  const StoredModel model = load_any_model(arguments.source, Executor(available_cores())).stored;
  if (arguments.from.empty())
    throw InputError(fmt::format("--from is required for a model's file: give {}",
                                 fmt::join(model.variables, ", ")));
  if (!arguments.inputs.empty()) throw InputError("--inputs is for a fit's folder");
  const double dt = arguments.dt > 0 ? arguments.dt : model.dt;
  if (dt <= 0)
    throw InputError(arguments.source + " does not give a sampling interval: give one with --dt");
  const Points states = model.forecast(arguments.from, arguments.steps, dt);
  print_trajectory(model.variables, states, dt);
  if (std::ssize(states.values) == (arguments.steps + 1L) * states.dimension) return kDone;
  fmt::print(stderr, "nearflow: the forecast escapes after {} steps\n", states.size() - 1);
  return kFailed;
}

int simulate(const SimulateArguments& arguments) {
  const Resolved resolved = resolve_equations(arguments.system, arguments.overrides);
  const Executor executor(available_cores());
  const Config config = parse_config(resolved.settings);
  resolved.blaming([&] {
    const System system(config.system);
    const Points starts = system.sample_attractor(
        config.data.trajectories, {arguments.seed, Purpose::kInitialStates}, executor);
    const double step = config.system.step;
    const double usual_dt =
        step > 0 ? step : system.timescale(starts, executor) / config.data.samples_per_timescale;
    if (step > 0 && std::abs(std::remainder(arguments.dt / step, 1)) > 1e-6)
      throw InputError(
          fmt::format("--dt: this system is a map, which steps by multiples of {}", step));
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
