#include "kernels/backend_suite.hpp"

#include <algorithm>
#include <cmath>

#include "core/random.hpp"
#include "support/thread_team.hpp"
#include "train/trial.hpp"

namespace nearflow {
namespace {

constexpr const char* kMethods[] = {"vanilla", "dyslim", "neighborhood"};

int count_dropped(const std::vector<double>& losses) {
  return static_cast<int>(
      std::count_if(losses.begin(), losses.end(), [](double x) { return std::isinf(x); }));
}

}  // namespace

int expect_agreement(const Trial& trial, Backend& backend, Backend& reference, double bound) {
  const auto actual = trial.objective(backend);
  const auto expected = trial.objective(reference);
  const LossValue value = actual->value(trial.network, trial.batch);
  const LossValue true_value = expected->value(trial.network, trial.batch);
  EXPECT_LT(relative_error(value.samples, true_value.samples), bound);
  EXPECT_NEAR(value.coupling, true_value.coupling, bound * std::abs(true_value.coupling));
  const LossGradient gradient = actual->gradient(trial.network, trial.batch);
  const LossGradient true_gradient = expected->gradient(trial.network, trial.batch);
  EXPECT_LT(relative_error(gradient.samples, true_gradient.samples), bound);
  const NetworkShape& shape = trial.network.shape;
  // Part by part, so that a small part cannot hide behind a large one.
  for (int layer = 0; layer < shape.layers(); ++layer) {
    for (const Range part :
         {Range{shape.weight_offset(layer), shape.inputs(layer) * shape.outputs(layer)},
          Range{shape.bias_offset(layer), shape.outputs(layer)}}) {
      EXPECT_LT(relative_error(std::span(gradient.sum).subspan(part.first, part.count),
                               std::span(true_gradient.sum).subspan(part.first, part.count)),
                bound)
          << "layer " << layer;
    }
  }
  return count_dropped(value.samples);
}

namespace {

Points gaussian_points(int count, int dimension, std::uint32_t seed) {
  Random random(seed, Purpose::kSelfCheck);
  Points points = Points::zeros(count, dimension);
  for (double& value : points.values) value = random.normal();
  return points;
}

TEST_P(BackendSuite, AgreesAtThePapersShapes) {
  for (const int dimension : {3, 4, 6}) {
    for (const std::string method : kMethods) {
      SCOPED_TRACE(method + " in " + std::to_string(dimension));
      EXPECT_EQ(expect_agreement(Trial({dimension}, method, method == "neighborhood" ? 3 : 19, 32),
                                 *backend_, *reference_),
                0);
    }
  }
}

TEST_P(BackendSuite, AgreesAtOtherShapes) {
  for (const NetworkShape shape :
       {NetworkShape{1, 5, 1}, {2, 33, 3}, {7, 32, 3}, {5, 170, 2}, {8, 16, 4}, {40, 24, 2}}) {
    for (const std::string method : kMethods) {
      SCOPED_TRACE(method + " in " + std::to_string(shape.dimension));
      EXPECT_EQ(expect_agreement(Trial(shape, method, method == "neighborhood" ? 2 : 5, 9),
                                 *backend_, *reference_),
                0);
    }
  }
}

TEST_P(BackendSuite, AgreesForANetworkThatARingShares) {
  constexpr Activation kGelu = Activation::kGelu;
  for (const NetworkShape shape : {NetworkShape{40, 64, 2, kGelu, 2},
                                   {5, 7, 1, kGelu, 2},
                                   {19, 40, 2, kGelu, 4},
                                   {17, 68, 2, kGelu, 1},
                                   {2 * 67, 20, 3, Activation::kTanh, 3, 2}}) {
    for (const std::string method : kMethods) {
      SCOPED_TRACE(method + " in " + std::to_string(shape.dimension));
      EXPECT_EQ(expect_agreement(Trial(shape, method, shape.dimension < 10 ? 19 : 2, 7), *backend_,
                                 *reference_),
                0);
    }
  }
  EXPECT_LT(disagreement_with_reference(*backend_, {12, 8, 2, kGelu, 1}), kMostDisagreement);
}

TEST_P(BackendSuite, AgreesForPiecewiseLosses) {
  for (const NetworkShape shape : {NetworkShape{3},
                                   {5, 170, 2},
                                   {19, 40, 2, Activation::kGelu, 2},
                                   {7, 68, 1, Activation::kGelu, 1}}) {
    for (const std::string method : {"weak", "teacher_forcing", "map"}) {
      SCOPED_TRACE(method + " in " + std::to_string(shape.dimension));
      EXPECT_EQ(
          expect_agreement(Trial(shape, method, shape.radius > 0 ? 2 : 19), *backend_, *reference_),
          0);
    }
  }
}

TEST_P(BackendSuite, AForcedSampleThatIsGivenUpLeavesNoTrace) {
  Trial trial({3}, "teacher_forcing", 19);
  for (double& value : trial.data[trial.batch.centres[4] + 2]) value = NAN;
  const LossGradient all = trial.objective(*backend_)->gradient(trial.network, trial.batch);
  ASSERT_TRUE(std::isinf(all.samples[4]));
  Batch rest;
  for (int i = 0; i < trial.batch.size(); ++i) {
    if (std::isfinite(all.samples[i])) rest.centres.push_back(trial.batch.centres[i]);
  }
  ASSERT_GT(rest.size(), 10);
  EXPECT_LT(relative_error(all.sum, trial.objective(*backend_)->gradient(trial.network, rest).sum),
            1e-5);
}

TEST_P(BackendSuite, AgreesForEveryActivation) {
  for (const Activation activation : {Activation::kTanh, Activation::kSilu}) {
    for (const NetworkShape shape : {NetworkShape{3, 64, 2, activation}, {12, 20, 3, activation}}) {
      for (const std::string method : {"vanilla", "neighborhood"})
        expect_agreement(Trial(shape, method, 2, 9), *backend_, *reference_);
    }
  }
}

TEST_P(BackendSuite, AgreesForFewNeighborsAndMany) {
  for (const auto& [neighbors, dimension] : {std::pair(2, 6), {3, 3}, {70, 3}, {70, 7}}) {
    SCOPED_TRACE(neighbors);
    Trial trial({dimension, 16, 2}, "neighborhood", neighbors < 10 ? 18 : 2, neighbors);
    trial.spec.estimator = neighbors == 3 ? Estimator::kBiased : Estimator::kPrinted;
    expect_agreement(trial, *backend_, *reference_);
  }
}

TEST_P(BackendSuite, AgreesOnALargerCoupledBatchWithOtherSettings) {
  Trial trial({3, 8, 1}, "dyslim", 300);
  trial.spec.lambda_start = 0;
  trial.spec.horizon = 3;
  trial.spec.kernel.bandwidths = {0.3, 2};
  expect_agreement(trial, *backend_, *reference_);
}

TEST_P(BackendSuite, AgreesOverBlocksOfABatch) {
  for (const NetworkShape shape : {NetworkShape{3, 8, 1}, {9, 8, 1, Activation::kGelu, 1}})
    EXPECT_EQ(expect_agreement(Trial(shape, "blocks", 11, 70), *backend_, *reference_), 0);
}

TEST_P(BackendSuite, StartsWhereItIsTold) {
  Trial trial({3, 16, 2}, "vanilla", 9);
  const double from_centres =
      trial.objective(*backend_)->value(trial.network, trial.batch).samples[0];
  trial.batch.starts = gaussian_points(9, 3, 1).values;
  expect_agreement(trial, *backend_, *reference_);
  EXPECT_NE(trial.objective(*backend_)->value(trial.network, trial.batch).samples[0], from_centres);
}

TEST_P(BackendSuite, AgreesWhereStepsAreRejected) {
  // The speed drops sharply at u = 0, so the long step that first reaches there is rejected.
  Trial trial({1, 3, 1}, "vanilla", 20);
  trial.network.parameters = {30, 30, 0.7, 0, -3, 0.3, -0.5, 0.5, 0.1, 4};
  trial.spec.tolerances = {2e-7, 2e-7, 256};
  // Rounding decides which steps those are, and the gradient depends a little on the steps.
  EXPECT_EQ(expect_agreement(trial, *backend_, *reference_, 1e-3), 0);
}

TEST_P(BackendSuite, DropsTheNeighborhoodsThatBlowUp) {
  for (const int neighbors : {2, 12}) {
    Trial trial({4, 16, 2}, "neighborhood", 20, neighbors);
    trial.spec.guard = 1.3;
    const int dropped = expect_agreement(trial, *backend_, *reference_);
    EXPECT_GT(dropped, 0);
    EXPECT_LT(dropped, 20);
  }
}

TEST_P(BackendSuite, GivesUpWhenStepsRunOutOrNothingIsFinite) {
  for (const std::string method : kMethods) {
    Trial trial({3, 16, 2}, method, 5);
    trial.spec.tolerances.max_steps = 1;
    EXPECT_EQ(expect_agreement(trial, *backend_, *reference_), 5);
    trial.spec.tolerances.max_steps = 8;
    trial.network.parameters[0] = std::nan("");
    EXPECT_EQ(expect_agreement(trial, *backend_, *reference_), 5);
  }
}

TEST_P(BackendSuite, OneBadSampleLeavesTheOthersAlone) {
  Trial trial({3, 16, 2}, "vanilla", 7);
  trial.spec.tolerances.max_steps = 30;
  trial.batch.starts = gaussian_points(7, 3, 1).values;
  trial.batch.starts[9] = std::nan("");
  EXPECT_EQ(expect_agreement(trial, *backend_, *reference_), 1);
}

TEST_P(BackendSuite, KeepsNothingFromEarlierCalls) {
  for (const std::string method : kMethods) {
    const Trial trial({3, 16, 2}, method, 7);
    Trial other({3, 16, 2}, method, 18, 8, 1);
    const LossGradient first = trial.objective(*backend_)->gradient(trial.network, trial.batch);
    const LossValue first_value = trial.objective(*backend_)->value(trial.network, trial.batch);
    const auto used = trial.objective(*backend_);
    used->value(other.network, other.batch);
    used->gradient(other.network, other.batch);
    EXPECT_EQ(used->gradient(trial.network, trial.batch).sum, first.sum);
    EXPECT_EQ(used->value(trial.network, trial.batch).coupling, first_value.coupling);
  }
}

TEST_P(BackendSuite, TakesOtherData) {
  for (const std::string method : kMethods) {
    Trial trial({3, 16, 2}, method, 4, 3);
    const auto used = trial.objective(*backend_);
    used->value(trial.network, trial.batch);
    trial.data = Trial({3}, method, 1, 3, 1).data;
    used->replace_data(trial.data);
    const auto fresh = trial.objective(*backend_);
    EXPECT_EQ(used->gradient(trial.network, trial.batch).sum,
              fresh->gradient(trial.network, trial.batch).sum);
  }
}

TEST_P(BackendSuite, TeamsGiveTheResultOfOneRank) {
  for (const auto& [size, batch] : {std::pair(2, 11), {3, 20}, {3, 2}}) {
    if (!GetParam().make(size - 1)) GTEST_SKIP() << "too few GPUs for a team of " << size;
    for (const auto& [method, radius] :
         {std::pair("vanilla", 0), {"dyslim", 0}, {"neighborhood", 0}, {"neighborhood", 1}}) {
      const Trial trial({3 + radius, 16, 2, Activation::kGelu, radius}, method,
                        radius > 0 ? std::min(batch, 4) : batch, 4);
      const LossGradient alone = trial.objective(*backend_)->gradient(trial.network, trial.batch);
      const LossValue value = trial.objective(*backend_)->value(trial.network, trial.batch);
      std::vector<std::unique_ptr<Backend>> backends(size);
      for (int rank = 0; rank < size; ++rank) backends[rank] = GetParam().make(rank);
      std::vector<LossGradient> gradients(size);
      ThreadTeam::run(size, [&](const Team& team) {
        const auto objective = trial.objective(*backends[team.rank()], team);
        gradients[team.rank()] = objective->gradient(trial.network, trial.batch);
        const LossValue shared = objective->value(trial.network, trial.batch);
        EXPECT_LT(relative_error(shared.samples, value.samples), 1e-6) << method;
        EXPECT_NEAR(shared.coupling, value.coupling, 1e-5 * std::abs(value.coupling)) << method;
      });
      EXPECT_LT(relative_error(gradients[0].sum, alone.sum), 1e-6) << method;
      EXPECT_LT(relative_error(gradients[0].samples, alone.samples), 1e-6) << method;
      EXPECT_EQ(gradients[0].sum, gradients[size - 1].sum) << method;
    }
  }
}

TEST_P(BackendSuite, RollsOutAndLosesTheSameTrajectories) {
  for (const NetworkShape shape : {NetworkShape{3, 64, 2}, {35, 20, 1}}) {
    const Trial trial(shape, "vanilla", 1);
    const Points starts = gaussian_points(21, shape.dimension, 2);
    const RolloutSpec spec{7, 0.2, trial.spec.tolerances, shape.dimension == 3 ? 2.5 : 100};
    const Points states = backend_->rollout(trial.network, starts, spec);
    const Points expected = reference_->rollout(trial.network, starts, spec);
    int lost = 0;
    for (std::size_t start = 0; start < starts.size(); ++start) {
      // Where in a step the radius is passed depends on rounding, so only the ends must agree.
      ASSERT_EQ(std::isnan(states[7 * start + 6][0]), std::isnan(expected[7 * start + 6][0]));
      lost += std::isnan(expected[7 * start + 6][0]) ? 1 : 0;
      for (std::size_t i = 7 * start; i < 7 * start + 7 && !std::isnan(expected[7 * start + 6][0]);
           ++i) {
        EXPECT_LT(relative_error(states[i], expected[i]), kAgreement);
      }
    }
    EXPECT_EQ(lost > 0, shape.dimension == 3);
    EXPECT_LT(lost, 21);
  }
}

TEST_P(BackendSuite, SumsTheKernelToFloatRounding) {
  const MmdKernel kernel;
  for (const int dimension : {1, 3, 6, 40}) {
    const Points x = gaussian_points(333, dimension, 1);
    const Points y = gaussian_points(270, dimension, 2);
    EXPECT_NEAR(backend_->kernel_sum(kernel, x, y) / reference_->kernel_sum(kernel, x, y), 1, 3e-7);
    EXPECT_NEAR(backend_->kernel_sum(kernel, x) / reference_->kernel_sum(kernel, x), 1, 3e-7);
    EXPECT_EQ(backend_->kernel_sum(kernel, Points(dimension, {}), y), 0);
    EXPECT_EQ(backend_->kernel_sum(kernel, Points(dimension, {})), 0);
  }
}

}  // namespace
}  // namespace nearflow
