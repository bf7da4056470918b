// `predict`, `clean` and `simulate`: each prints a trajectory as CSV.
#include <fmt/format.h>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "config/any_model.hpp"
#include "core/error.hpp"
#include "io/csv.hpp"
#include "io/stored_fit.hpp"

namespace nearflow::cli {
namespace {

void print_trajectory(const Row& names, const Points& states, double dt, double start = 0) {
  fmt::print("{}", csv_header("", names));
  for (std::size_t i = 0; i < states.size(); ++i)
    fmt::print("{}",
               csv_row(start + static_cast<double>(i) * dt, {}, states[i].first(names.size())));
}

NewRecording read_new(const std::string& folder, const RecordingOptions& options) {
  NewRecording own(folder, std::bind_front(read_tables, options.files), options,
                   Executor(usual_threads()));
  say_notes(own.notes);
  return own;
}

int predict_from_end(const PredictArguments& arguments) {
  RecordingOptions after = arguments.after;
  after.dt = arguments.dt;
  if (!arguments.from.empty())
    throw InputError("a fit's folder goes on from its last state. --from is for a model's file");
  const FittedEnd end = after.files.empty() ? read_fitted_end(arguments.source)
                                            : read_new(arguments.source, after).end();
  say_notes(end.warnings);
  std::vector<double> leads = arguments.leads;
  const bool has_own_step = arguments.dt > 0 && after.files.empty();
  for (int i = 1; has_own_step && i <= std::min<double>(arguments.steps, kMostValues); ++i)
    leads.push_back(i * arguments.dt);
  const std::vector<Table> future = arguments.inputs.empty()
                                        ? std::vector<Table>()
                                        : read_tables({arguments.inputs}, after.of_inputs());
  const Executor executor(usual_threads());
  const Band band = leads.empty() ? end.forecast(arguments.steps, future, after.time, executor)
                                  : end.forecast_at(leads, future, after.time, executor);
  Row names;
  for (const std::string& column : end.columns)
    names.insert(names.end(), {column, column + "_low", column + "_high"});
  fmt::print("{}", csv_header(end.time_name, names));
  for (int i = 0; i < static_cast<int>(band.centre.size()); ++i) {
    if (std::isnan(band.centre[i][0])) {
      fmt::print(stderr, "nearflow: most runs of the forecast escape after {} steps\n", i);
      return kFailed;
    }
    std::vector<double> values;
    for (int c = 0; c < band.centre.dimension; ++c)
      values.insert(values.end(), {band.centre[i][c], band.low[i][c], band.high[i][c]});
    fmt::print("{}", csv_row(end.time + (leads.empty() ? (i + 1) * end.dt : leads[i]), end.calendar,
                             values));
  }
  return kDone;
}

}  // namespace

int predict(const PredictArguments& arguments) {
  if (arguments.steps == 0 && arguments.leads.empty())
    throw InputError("--steps is required, and is at least 1");
  std::error_code error;
  if (std::filesystem::is_directory(arguments.source, error)) return predict_from_end(arguments);
  if (!arguments.leads.empty()) throw InputError("--leads is for a fit's folder");
  if (!arguments.after.files.empty()) throw InputError("--after is for a fit's folder");
  const StoredModel model = load_any_model(arguments.source, Executor(usual_threads())).stored;
  if (arguments.from.empty())
    throw InputError(fmt::format("--from is required for a model's file: give {}",
                                 fmt::join(model.variables, ", ")));
  if (!arguments.inputs.empty()) throw InputError("--inputs is for a fit's folder");
  const double dt = arguments.dt > 0 ? arguments.dt : model.dt;
  if (dt <= 0)
    throw InputError(arguments.source + " does not give a sampling interval: give one with --dt");
  if (model.model->diffusion)
    std::fputs("note: this is the drift alone; 'nearflow simulate' draws paths with noise\n",
               stderr);
  const Points states = model.forecast(arguments.from, arguments.steps, dt);
  const bool is_driven = model.model->cycles.ends_in_time;
  print_trajectory({model.variables.begin(), model.variables.end() - (is_driven ? 1 : 0)}, states,
                   dt, is_driven ? arguments.from.back() : 0);
  if (std::ssize(states.values) == (arguments.steps + 1L) * states.dimension) return kDone;
  fmt::print(stderr, "nearflow: the forecast escapes after {} steps\n", states.size() - 1);
  return kFailed;
}

int clean(const std::string& folder, const RecordingOptions& options) {
  fmt::print("{}", read_new(folder, options).csv());
  return kDone;
}

int simulate(const SimulationOptions& options) {
  const Simulation run = simulate_system(options, Executor(usual_threads()));
  if (!run.note.empty()) fmt::print(stderr, "note: {}\n", run.note);
  print_trajectory(run.variables, run.states, run.dt);
  return kDone;
}

}  // namespace nearflow::cli
