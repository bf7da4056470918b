// Times a trained cell of a run folder, for tools/bench. Prints JSON.
//   step_timer RUN_FOLDER CELL_ID THREADS score|scores|step|threads|sites|EXPORT.h5 [KEY=NUMBER]...
// With a file's name it also writes the weights, data and batch of the step that it timed.
#include <fmt/format.h>

#include "kernels/cpu/instruction_sets.hpp"
#include "kernels/cpu/tile.hpp"
#include "tools/benchmarks/peak.hpp"
#include "tools/benchmarks/timed_cell.hpp"

namespace nearflow {
namespace {

/// A step on one thread, on two, and twice side by side, which is all that two cores can give. They
/// are timed in turns, so that a change in the machine's load falls on all three.
Json thread_gains(int& threads, const std::function<void(int copy)>& step) {
  std::vector<double> alone;
  std::vector<double> gains;
  std::vector<double> ceilings;
  for (int turn = 0; turn < 21; ++turn) {
    threads = 1;
    alone.push_back(median_seconds(0.04, [&] { step(0); }));
    ceilings.push_back(2 * alone.back() /
                       median_seconds(0.04, [&] { Executor(2).for_each(2, step); }));
    threads = 2;
    gains.push_back(alone.back() / median_seconds(0.04, [&] { step(0); }));
  }
  return {{"alone", median(alone)}, {"gain", median(gains)}, {"ceiling", median(ceilings)}};
}

/// The seconds of a site in a gradient, on rings that repeat the cell's own up to 100 times.
Json cost_of_sites(const TimedCell& cell, const Method& method, Backend& backend) {
  constexpr int kMostCopies = 100;
  const int rows = method.loss().horizon + 1;
  const Points& own = cell.data.train.points;
  Json seconds;
  for (int copies = 1; copies <= kMostCopies; copies *= 10) {
    Network network = cell.network;
    Points points(network.shape.dimension *= copies, {});
    Batch batch;
    for (int sample = 0; sample < kMostCopies / copies; ++sample) {
      batch.centres.push_back(points.size());
      for (int i = 0; i < rows * copies; ++i) points.push_back(own[sample + i / copies]);
    }
    const auto objective = backend.objective(network.shape, method.loss(), points, Team::alone());
    seconds[std::to_string(network.shape.sites())] =
        median_seconds(1, [&] { objective->gradient(network, batch); }) /
        (batch.size() * network.shape.sites());
  }
  return seconds;
}

/// The flops of a step's matrix products over those of a core's peak in the same time. Only
/// accepted steps of the solver count.
double share_of_peak(const TimedCell& cell, const Method& method, Stepper& stepper) {
  constexpr int kStages = 6, kProducts = 3;
  const NetworkShape& shape = cell.network.shape;
  const LossSpec& loss = method.loss();
  const cpu::PackedNetwork<float> packed(cell.network);
  const auto solver =
      cpu::make_tile_solver(packed, {0, loss.horizon, loss.dt, loss.tolerances, INFINITY});
  double evaluations = 0;
  for (const std::uint32_t centre : stepper.batch().centres) {
    for (int i = 0; i < shape.dimension; ++i)
      solver->start[std::size_t(i) * cpu::tile_lanes(shape, 0)] =
          static_cast<float>(cell.data.train.points[centre][i]);
    solver->solve(1, true, Executor());
    evaluations += 1 + kStages * solver->accepted_steps();
  }
  const int weights =
      shape.parameter_count() - shape.depth * shape.width - shape.outputs(shape.depth);
  std::vector<double> shares;
  for (int turn = 0; turn < 9; ++turn) {
    double flops = 0;
    const double seconds = median_seconds(0.05, [&] { flops = run_multiply_adds(500'000); });
    shares.push_back(2.0 * kProducts * evaluations * shape.sites() * weights /
                     median_seconds(0.1, [&] { stepper.step(); }) * seconds / flops);
  }
  return median(shares);
}

Json measure(const std::vector<std::string>& arguments) {
  const RunFolder folder(arguments.at(1));
  const Plan plan = folder.plan();
  const auto study = std::find_if(plan.studies.begin(), plan.studies.end(), [&](const Study& s) {
    return s.cell_id(0, s.seeds[0]) == arguments.at(2);
  });
  if (study == plan.studies.end()) throw InputError("there is no such cell");
  Settings settings = plan.cell_settings(*study, 0);
  for (const std::string& change : std::span(arguments).subspan(5)) {
    settings.set(change.substr(0, change.find('=')),
                 std::stod(change.substr(change.find('=') + 1)));
  }
  const TimedCell cell(folder, *study, settings);
  const auto& [config, truth, data, network] = cell;
  int threads = std::stoi(arguments.at(3));
  const Executor executor([&] { return threads; }, {});
  const auto backend = make_cpu_backend(executor);

  if (arguments.at(4) == "score" || arguments[4] == "scores") {
    const System system(config.system);
    const auto model = network_model(network);
    const Scoring scoring{model.get(),     config,       &system,  truth,
                          data.validation, study->noise, *backend, executor};
    Json times;
    Record scores;
    for (const auto& [name, metric] : {std::pair("forecast", &score_forecast),
                                       {"local errors", score_local_errors},
                                       {"spectrum", score_spectrum},
                                       {"mmd", score_mmd},
                                       {"sinkhorn", score_validation}}) {
      times[name] = median_seconds(0, [&, run = metric] { run(scoring, scores); });
    }
    if (arguments[4] == "score") return times;
    return {{"times", times},
            {"lyapunov", scores.values("lyapunov")},
            {"mmd_over_time", scores.values("mmd_over_time")}};
  }

  const auto method = make_method(config.train, data);
  method->prepare(executor);
  Stepper stepper(cell, *method, make_cpu_backend(executor), executor);
  if (arguments[4] == "threads") {
    Stepper second(cell, *method, make_cpu_backend(executor), executor);
    return thread_gains(threads, [&](int copy) { (copy == 0 ? stepper : second).step(); });
  }
  if (arguments[4] == "sites")
    return {{"seconds", cost_of_sites(cell, *method, *backend)},
            {"of_peak", share_of_peak(cell, *method, stepper)}};
  const double step = median_seconds(1.0, [&] { stepper.step(); });
  const Batch batch = stepper.batch();
  const auto objective = stepper.objective();
  if (arguments[4] != "step") stepper.write_problem(arguments[4]);
  return {{"step", step},
          {"validation", median_seconds(0.1, [&] { objective->value(cell.network, batch); })}};
}

}  // namespace
}  // namespace nearflow

int main(int argc, char** argv) try {
  if (const char* name = std::getenv("NEARFLOW_INSTRUCTION_SET"))
    nearflow::cpu::use_instruction_set(name);
  fmt::print("{}\n", nearflow::dump(nearflow::measure({argv, argv + argc})));
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
