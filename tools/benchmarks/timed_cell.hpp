// A trained cell of a run folder, whose steps are timed. An untrained network needs fewer of the
// solver's steps, and would flatter every back end.
#pragma once

#include "core/statistics.hpp"
#include "experiment/survey.hpp"
#include "io/record_file.hpp"
#include "metrics/scoring.hpp"
#include "models/local_network.hpp"
#include "models/network.hpp"
#include "train/trainer.hpp"

namespace nearflow {

/// The median of as many runs as fit the time, and of at least one.
template <class Work>
double median_seconds(double budget, const Work& work) {
  std::vector<double> times;
  double spent = 0;
  while (times.empty() || spent < budget) {
    const auto began = std::chrono::steady_clock::now();
    work();
    times.push_back(
        std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
    spent += times.back();
  }
  return median(times);
}

/// The first candidate and seed of a study.
struct TimedCell {
  TimedCell(const RunFolder& folder, const Study& study, const Settings& settings)
      : config(parse_config(settings, find_method(study.method))),
        truth(Truth::from_record(read_record(folder.system(study.system).result(), kSystemFormat))),
        data(truth.data, study.noise, config.data.seed),
        network(network_in(
            read_record(folder.cell(study.cell_id(0, study.seeds[0])).result(), kModelFormat))) {}

  static Network network_in(const Record& record) {
    if (!record.arrays.contains("grid")) return read_network(record);
    const std::optional<Network> ring = ring_network_of(*read_local_network(record)->on_grid());
    return ring ? *ring : throw InputError("the cell has no network of a ring");
  }

  const Config config;
  const Truth truth;
  const TrainingData data;
  const Network network;
};

/// Takes one whole step of training again and again, each time from the cell's weights.
class Stepper {
 public:
  Stepper(const TimedCell& cell, Method& method, std::unique_ptr<Backend> backend,
          const Executor& executor)
      : cell_(cell),
        method_(method),
        backend_(std::move(backend)),
        trainer_(cell.config.train, cell.data, method, 0, *backend_, Team::alone(), executor),
        state_(trainer_.initial_state()) {}

  void step() {
    state_.network = cell_.network;
    state_.step = 0;
    trainer_.step(state_);
  }

  Batch batch() const { return method_.training_batch({0, Purpose::kTrainingBatch, 0}); }
  std::unique_ptr<Objective> objective() const {
    return backend_->objective(cell_.network.shape, method_.loss(), cell_.data.train.points,
                               Team::alone());
  }

  /// The weights, data, batch and loss of that step, for jax_step.py.
  void write_problem(const Path& file) const {
    const Batch own = batch();
    LossValue value = objective()->value(cell_.network, own);
    std::erase_if(value.samples, [](double loss) { return std::isinf(loss); });
    const Points& points = cell_.data.train.points;
    const LossSpec spec = method_.loss();
    Record problem;
    problem.put("parameters", cell_.network.parameters);
    problem.put("data", extents(points.size(), points.dimension), points.values);
    problem.put("centres", {own.centres.begin(), own.centres.end()});
    problem.put("neighbors", {own.neighbors.begin(), own.neighbors.end()});
    const NetworkShape& shape = cell_.network.shape;
    std::vector<double> sizes{1.0 * shape.inputs(0)};
    for (int layer = 0; layer < shape.layers(); ++layer) sizes.push_back(shape.outputs(layer));
    problem.put("sizes", sizes);
    problem.put("horizon", cell_.config.train.horizon);
    problem.put("forcing", spec.forcing);
    problem.put("bump", spec.bump);
    problem.put("bump_slope", spec.bump_slope);
    problem.put("dt", cell_.data.dt);
    problem.put("weights", {spec.lambda_start, spec.lambda_step, spec.lambda_neighborhood});
    problem.put("loss", mean(value.samples) + value.coupling);
    replace_file(file, hdf5_image(problem, {"benchmark problem", 1}));
  }

 private:
  const TimedCell& cell_;
  Method& method_;
  std::unique_ptr<Backend> backend_;
  Trainer trainer_;
  TrainingState state_;
};

}  // namespace nearflow
