// Compares with diffrax, optax and ott-jax, through the output of tools/make_jax_fixture.py.
#include "core/statistics.hpp"
#include "io/json.hpp"
#include "metrics/sinkhorn.hpp"
#include "support/helpers.hpp"
#include "train/trainer.hpp"

namespace nearflow {
namespace {

struct Precision {
  std::unique_ptr<Backend> (*make)(const Executor&);
  double bound;
};

/// Double takes the very steps of diffrax. In float32, rounding moves them a little.
constexpr Precision kBackends[] = {{make_reference_backend, 1e-9}, {make_cpu_backend, 2e-4}};

class Jax : public testing::Test {
 protected:
  Jax() { spec_.dt = fixture_["dt"]; }
  static std::vector<double> numbers(const Json& list) { return list; }

  const Json fixture_ = read_json(NEARFLOW_FIXTURES "/jax.json").value();
  const Network network_{{3, 8, 2}, numbers(fixture_["parameters"])};
  const Points data_{3, numbers(fixture_["data"])};
  const Batch batch_{fixture_["centres"], {}, {}};
  LossSpec spec_;
};

TEST_F(Jax, RolloutsMatchDiffrax) {
  ASSERT_GT(fixture_["rejected_steps"], 0);
  Points starts(3, {});
  for (const std::uint32_t centre : batch_.centres) starts.push_back(data_[centre]);
  for (const auto& [make, bound] : kBackends) {
    const Points states = make(Executor())->rollout(network_, starts, {10, spec_.dt, {}, 1e6});
    EXPECT_LT(relative_error(states.values, numbers(fixture_["rollouts"])), bound);
  }
}

TEST_F(Jax, LossesAndGradientsMatchDiffrax) {
  for (const std::string method : {"vanilla", "dyslim", "neighborhood"}) {
    LossSpec spec = spec_;
    Batch batch = batch_;
    if (method == "dyslim") std::tie(spec.lambda_start, spec.lambda_step) = std::pair(1, 10);
    if (method == "neighborhood") {
      std::tie(spec.neighbors, spec.lambda_neighborhood) = std::pair(4, 5);
      fixture_["neighbors"].get_to(batch.neighbors);
    }
    for (const auto& [make, bound] : kBackends) {
      const auto backend = make(Executor());
      const auto objective = backend->objective(network_.shape, spec, data_, Team::alone());
      EXPECT_NEAR(validation_loss(spec, objective->value(network_, batch)) /
                      fixture_[method]["loss"].get<double>(),
                  1, bound)
          << method;
      std::vector<double> gradient = objective->gradient(network_, batch).sum;
      for (double& entry : gradient) entry /= batch.size();
      EXPECT_LT(relative_error(gradient, numbers(fixture_[method]["gradient"])), bound) << method;
    }
  }
}

TEST_F(Jax, AHundredStepsMatchOptax) {
  struct OneBatch : Method {
    using Method::Method;
    Batch training_batch(Random /*random*/) const override { return batch; }
    Batch batch;
  };
  const TrainingSettings settings = shipped_settings("lorenz63", {"model.width=8"}).train;
  TrainingData data;
  data.train = data.validation = Series::of_equal_runs(data_, 40);
  data.dt = spec_.dt;
  OneBatch method(settings, data);
  method.batch = batch_;
  const Executor executor;
  for (const auto& [make, bound] : kBackends) {
    const auto backend = make(executor);
    Trainer trainer(settings, data, method, 0, *backend, Team::alone(), executor);
    TrainingState state = trainer.initial_state();
    state.network = network_;
    while (state.step < 100) trainer.step(state);
    EXPECT_LT(relative_error(state.network.parameters, numbers(fixture_["trained"])), bound);
    EXPECT_GT(relative_error(state.network.parameters, network_.parameters), 0.03);
  }
}

TEST_F(Jax, SinkhornMatchesOtt) {
  const Json& problem = fixture_["sinkhorn"];
  EXPECT_NEAR(
      sinkhorn_divergence({3, numbers(problem["x"])}, {3, numbers(problem["y"])}, {}, Executor()),
      problem["divergence"], 1e-7);
}

}  // namespace
}  // namespace nearflow
