#include "support/helpers.hpp"
#include "train/trainer.hpp"

namespace nearflow {
namespace {

TEST(WeakForm, TheTrueFieldLeavesNoMissAtAnyWidth) {
  for (const int width : {5, 6, 25}) {
    LossSpec spec;
    spec.dt = 0.05;
    set_bump(width, spec);
    double miss = 0;
    double motion = 0;
    for (int j = 0; j < width; ++j) {
      const double x = std::exp(j * spec.dt);
      miss += spec.bump[j] * x + spec.bump_slope[j] * (x + 7);
      motion += spec.bump[j] * x;
    }
    EXPECT_NEAR(miss / motion, 0, 1e-6) << width;
  }
}

TEST(TeacherForcing, RunsFromFreeRolloutsToSingleSteps) {
  const auto backend = make_cpu_backend(Executor());
  const auto losses = [&](double forcing, int horizon, std::uint32_t shift = 0) {
    Trial trial({3}, "vanilla", 5);
    trial.spec.forcing = forcing;
    trial.spec.horizon = horizon;
    for (std::uint32_t& centre : trial.batch.centres) centre += shift;
    return trial.objective(*backend)->value(trial.network, trial.batch).samples;
  };
  EXPECT_LT(relative_error(losses(1e-9, 10), losses(0, 10)), 1e-4);
  EXPECT_NEAR(2 * losses(1, 2)[0], losses(0, 1)[0] + losses(0, 1, 1)[0], 1e-5);
}

TEST(Adam, TakesTheStepsOfItsDefinition) {
  AdaBelief adam(1);
  const AdaBelief::Constants constants{0.5, 0.5, 1e-16, true};
  EXPECT_DOUBLE_EQ(adam.direction({2}, constants)[0], 1);
  EXPECT_DOUBLE_EQ(adam.direction({-4}, constants)[0], -2 / std::sqrt(12));
}

TEST(Clipping, BoundsTheGradientThatTheOptimiserSees) {
  const Config config = shipped_settings(
      "lorenz63", {"data={trajectories=2, test_trajectories=2}", "train={clip=1e-4, batch=8}"},
      "vanilla");
  const TrainingData data(dataset_of(config), 0, 0);
  const auto method = make_method(config.train, data);
  const Executor executor;
  const auto backend = make_cpu_backend(executor);
  Trainer trainer(config.train, data, *method, 0, *backend, Team::alone(), executor);
  TrainingState state = trainer.initial_state();
  trainer.step(state);
  const std::vector<double>& mean = state.optimiser.mean;
  EXPECT_NEAR(std::sqrt(std::inner_product(mean.begin(), mean.end(), mean.begin(), 0.0)), 1e-5,
              1e-12);
}

}  // namespace
}  // namespace nearflow
