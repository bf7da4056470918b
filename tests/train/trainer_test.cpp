#include "train/trainer.hpp"

#include <algorithm>

#include "support/helpers.hpp"

namespace nearflow {
namespace {

/// A small cell that can be trained in pieces.
struct Cell {
  Cell(const std::string& name, std::vector<std::string> overrides, Executor loops = Executor())
      : settings(with_small_sizes(name, std::move(overrides))),
        data(dataset_of(settings, Executor()), 0.05, 0),
        executor(std::move(loops)),
        backend(make_cpu_backend(executor)),
        method(make_method(settings.train, data)),
        trainer(settings.train, data, *method, 0, *backend, Team::alone(), executor),
        state(trainer.initial_state()) {
    method->prepare(Executor());
  }

  static Config with_small_sizes(const std::string& name, std::vector<std::string> overrides) {
    overrides.insert(overrides.begin(),
                     {"data.trajectories=4", "train.batch=66", "train.steps=35"});
    return shipped_settings("lorenz63", overrides, name);
  }

  Config settings;
  TrainingData data;
  Executor executor;
  std::unique_ptr<Backend> backend;
  std::unique_ptr<Method> method;
  Trainer trainer;
  TrainingState state;
};

TEST(Trainer, KeepsTheModelWithTheLeastValidationLoss) {
  Cell cell("vanilla", {"train.steps=305", "train.learning_rate=0.05"});
  std::map<int, std::vector<double>> models;
  cell.trainer.train(cell.state, [&] { models[cell.state.step] = cell.state.network.parameters; });
  const TrainingState& state = cell.state;
  const auto least =
      std::min_element(state.validation_losses.begin(), state.validation_losses.end());
  EXPECT_EQ(state.history_steps.size(), 32);
  EXPECT_EQ(state.best_step, state.history_steps[least - state.validation_losses.begin()]);
  EXPECT_EQ(state.best_parameters, models.at(state.best_step));
  EXPECT_LT(state.best_step, 305);
  EXPECT_LT(*least, state.validation_losses[0] / 5);
  EXPECT_FALSE(cell.trainer.diverged(state));
}

TEST(Trainer, InterruptionsAnywhereChangeNothing) {
  for (const MethodInfo& method : methods()) {
    Cell whole(method.name, {});
    whole.trainer.train(whole.state);

    int polls = 0;
    int patience = 0;
    Cell pieces(method.name, {}, Executor([] { return 1; }, [&] { return ++polls > patience; }));
    int interruptions = 0;
    for (bool done = false; !done; polls = 0, patience += 3) {
      try {
        pieces.trainer.train(pieces.state);
        done = true;
      } catch (const Interrupted&) {
        pieces.state = TrainingState::from_record(pieces.state.to_record());
        ++interruptions;
      }
    }
    EXPECT_GT(interruptions, 3);
    EXPECT_EQ(pieces.state.network.parameters, whole.state.network.parameters) << method.name;
    EXPECT_EQ(pieces.state.validation_losses, whole.state.validation_losses) << method.name;
  }
}

TEST(Shadowing, DrawsOtherStatesForAnotherSeed) {
  const auto drawn = [](std::uint32_t seed) {
    Cell cell("shadowing", {});
    cell.state.step = 10;
    cell.method->before_step(cell.state, seed, Team::alone(), Executor());
    return cell.method->estimated_states(cell.state).values;
  };
  EXPECT_EQ(drawn(1), drawn(1));
  EXPECT_NE(drawn(1), drawn(2));
}

TEST(Trainer, ABlowUpEndsTrainingAndKeepsAnEarlierModel) {
  Cell cell("vanilla", {"train.steps=500", "train.learning_rate=1000", "train.patience=5"});
  const std::vector<double> initial = cell.state.network.parameters;
  cell.trainer.train(cell.state);
  EXPECT_TRUE(cell.trainer.diverged(cell.state));
  EXPECT_LT(cell.state.step, 50);
  EXPECT_EQ(cell.state.best_parameters, initial);
}

TEST(Trainer, SkipsTheUpdateWhenEveryNeighborhoodIsDropped) {
  Cell cell("neighborhood", {"train.max_solver_steps=1", "train.rtol=1e-12", "train.atol=1e-14"});
  const std::vector<double> initial = cell.state.network.parameters;
  cell.trainer.step(cell.state);
  EXPECT_EQ(cell.state.network.parameters, initial);
  EXPECT_EQ(cell.state.skipped_updates, 1);
  EXPECT_EQ(cell.state.dropped_samples, 2);
}

TEST(ValidationLoss, ChargesADroppedNeighborhoodAsTheWorstKept) {
  LossSpec spec;
  EXPECT_EQ(validation_loss(spec, {{1, 2}, 0.5}), 2);
  EXPECT_EQ(validation_loss(spec, {{1, INFINITY}, 0}), INFINITY);
  spec.neighbors = 8;
  EXPECT_EQ(validation_loss(spec, {{1, INFINITY, 4}, 0}), 3);
  EXPECT_EQ(validation_loss(spec, {{INFINITY, INFINITY}, 0}), INFINITY);
}

}  // namespace
}  // namespace nearflow
