// Times a trained cell of a run folder, for tools/bench. Prints JSON.
//   step_timer RUN_FOLDER CELL_ID THREADS score|scores|step|threads|EXPORT.h5 [KEY=NUMBER]...
// With a file's name it also writes the weights, data and batch of the step that it timed.
#include <fmt/format.h>

#include "core/statistics.hpp"
#include "experiment/survey.hpp"
#include "io/record_file.hpp"
#include "kernels/cpu/instruction_sets.hpp"
#include "metrics/scoring.hpp"
#include "models/network.hpp"
#include "train/trainer.hpp"

namespace nearflow {
namespace {

/// The median of as many runs as fit the time, and of at least one.
template <class Work>
double median_seconds(double budget, const Work& work) {
  std::vector<double> times;
  while (times.empty() || std::reduce(times.begin(), times.end()) < budget) {
    const auto began = std::chrono::steady_clock::now();
    work();
    times.push_back(
        std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
  }
  return median(times);
}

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
  const Config config = parse_config(settings, find_method(study->method));
  const Truth truth =
      Truth::from_record(read_record(folder.system(study->system).result(), kSystemFormat));
  const TrainingData data(truth.data, study->noise, config.data.seed);
  const Network network =
      read_network(read_record(folder.cell(arguments[2]).result(), kModelFormat));
  int threads = std::stoi(arguments.at(3));
  const Executor executor([&] { return threads; }, {});
  const auto backend = make_cpu_backend(executor);

  if (arguments.at(4) == "score" || arguments[4] == "scores") {
    const System system(config.system);
    const auto model = network_model(network);
    const Scoring scoring{*model,          config,       &system,  truth,
                          data.validation, study->noise, *backend, executor};
    Json times;
    Record scores;
    for (const auto& [name, metric] : {std::pair("forecast", &score_forecast),
                                       {"local errors", score_local_errors},
                                       {"spectrum", score_spectrum},
                                       {"mmd", score_mmd},
                                       {"sinkhorn", score_sinkhorn}}) {
      times[name] = median_seconds(0, [&, run = metric] { run(scoring, scores); });
    }
    if (arguments[4] == "score") return times;
    return {{"times", times},
            {"lyapunov", scores.values("lyapunov")},
            {"mmd_over_time", scores.values("mmd_over_time")}};
  }

  const auto method = make_method(config.train, data);
  method->prepare(executor);
  Trainer trainer(config.train, data, *method, 0, *backend, Team::alone(), executor);
  TrainingState state = trainer.initial_state();
  const auto step_once = [&](Trainer& stepper, TrainingState& own) {
    own.network = network;
    own.step = 0;
    stepper.step(own);
  };
  if (arguments[4] == "threads") {
    const auto second_backend = make_cpu_backend(executor);
    Trainer second(config.train, data, *method, 0, *second_backend, Team::alone(), executor);
    TrainingState second_state = state;
    return thread_gains(threads, [&](int copy) {
      copy == 0 ? step_once(trainer, state) : step_once(second, second_state);
    });
  }
  const double step = median_seconds(1.0, [&] { step_once(trainer, state); });
  const Batch batch = method->training_batch({0, Purpose::kTrainingBatch, 0});
  const auto objective =
      backend->objective(network.shape, method->loss(), data.train.points, Team::alone());
  LossValue value = objective->value(network, batch);
  const double validation = median_seconds(0.1, [&] { objective->value(network, batch); });
  const auto dropped = std::erase_if(value.samples, [](double loss) { return std::isinf(loss); });
  if (arguments[4] != "step") {
    Record problem;
    problem.put("parameters", network.parameters);
    problem.put("data", extents(data.train.points.size(), data.dimension()),
                data.train.points.values);
    problem.put("centres", {batch.centres.begin(), batch.centres.end()});
    problem.put("neighbors", {batch.neighbors.begin(), batch.neighbors.end()});
    problem.put("dt", data.dt);
    replace_file(arguments[4], hdf5_image(problem, {"benchmark problem", 1}));
  }
  return {{"step", step},
          {"validation", validation},
          {"loss", mean(value.samples) + value.coupling},
          {"dropped", dropped}};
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
