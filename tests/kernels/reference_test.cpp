#include "core/statistics.hpp"
#include "kernels/reference/mmd.hpp"
#include "kernels/reference/solve.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

using reference::Matrix;

/// y' = y (1 - y), whose solution from 0.2 is known.
Matrix logistic(const Matrix& y) { return y.array() * (1 - y.array()); }
double logistic_at(double t) { return 1 / (1 + 4 * std::exp(-t)); }
reference::Step logistic_step(double from, double size) {
  const Matrix start = Matrix::Constant(1, 1, from);
  return {logistic, start, logistic(start), size};
}

TEST(Tsit5, ConvergesAtFifthOrder) {
  // A rotation whose speed is the squared radius, so the unit circle is run at unit speed.
  const auto twist = [](const Matrix& y) -> Matrix {
    return y.squaredNorm() * Eigen::Vector2d(-y(1), y(0));
  };
  const auto error = [&](int steps) {
    Matrix y = Eigen::Vector2d(1, 0);
    for (int i = 0; i < steps; ++i) y = reference::Step(twist, y, twist(y), 10.0 / steps).result();
    return std::abs(y.norm() - 1);
  };
  EXPECT_NEAR(std::log2(error(400) / error(800)), 5, 0.2);
}

TEST(Tsit5, EstimateAndInterpolantAreOfFourthOrder) {
  const auto estimate = [](double h) { return logistic_step(0.2, h).error()(0); };
  const auto miss = [](double h) {
    return logistic_step(0.2, h).interpolate(0.4)(0) - logistic_at(0.4 * h);
  };
  EXPECT_NEAR(std::log2(estimate(0.04) / estimate(0.02)), 5, 0.2);
  EXPECT_NEAR(std::log2(miss(0.04) / miss(0.02)), 5, 0.2);
  EXPECT_NEAR(logistic_step(0.2, 0.5).interpolate(1)(0), logistic_step(0.2, 0.5).result()(0),
              1e-14);
}

TEST(Mmd, HasItsValueByHand) {
  const MmdKernel kernel{{1}};
  const Matrix x = Eigen::RowVector2d(0, 1);
  const Matrix y = Eigen::RowVector2d(0, 2);
  const double across = 2 * (1 + 0.2 + 0.5 + 0.5) / 4;
  EXPECT_NEAR(reference::mmd(kernel, Estimator::kPrinted, x, y), 0.5 + 0.2 - across, 1e-15);
  EXPECT_NEAR(reference::mmd(kernel, Estimator::kBiased, x, y), 0.75 + 0.6 - across, 1e-15);
}

TEST(Mmd, OnlyThePrintedEstimatorPushesAPerfectPredictionApart) {
  const MmdKernel kernel{{1}};
  const Matrix x = Eigen::RowVector2d(0, 1);
  EXPECT_NEAR(reference::mmd_gradient(kernel, Estimator::kBiased, x, x).norm(), 0, 1e-15);
  // What is left is the mean kernel between distinct points, over their count: 1 / (2 + 2 gap^2).
  const Matrix left = reference::mmd_gradient(kernel, Estimator::kPrinted, x, x);
  EXPECT_NEAR(left(0), 0.25, 1e-15);
  EXPECT_NEAR(left(1), -0.25, 1e-15);
}

TEST(Reference, EachLossHasTheGradientOfFiniteDifferences) {
  const auto backend = make_reference_backend(Executor());
  using enum Activation;
  const NetworkShape ring{8, 3, 1, kGelu, 1, 2};
  for (const auto& [method, shape] : {std::pair("vanilla", NetworkShape{2, 4, 2}),
                                      {"dyslim", {2, 4, 2}},
                                      {"neighborhood", {2, 4, 2}},
                                      {"neighborhood", {2, 4, 2, kTanh}},
                                      {"neighborhood", {2, 4, 2, kSilu}},
                                      {"weak", {2, 4, 2}},
                                      {"teacher_forcing", {2, 4, 2}},
                                      {"map", {2, 4, 2}},
                                      {"weak", ring},
                                      {"vanilla", ring},
                                      {"dyslim", ring},
                                      {"neighborhood", ring}}) {
    Trial trial(shape, method, shape.radius > 0 ? 2 : 3, 3);
    trial.spec.tolerances = {1e-11, 1e-12, 1000};
    const auto objective = trial.objective(*backend);
    const auto loss_at = [&](std::size_t i, double shift) {
      Network moved = trial.network;
      moved.parameters[i] += shift;
      const LossValue value = objective->value(moved, trial.batch);
      return trial.batch.size() * (mean(value.samples) + value.coupling);
    };
    std::vector<double> differences(trial.network.parameters.size());
    for (std::size_t i = 0; i < differences.size(); ++i)
      differences[i] = (loss_at(i, 1e-5) - loss_at(i, -1e-5)) / 2e-5;
    EXPECT_LT(relative_error(objective->gradient(trial.network, trial.batch).sum, differences),
              1e-7)
        << method;
  }
}

TEST(RelativeError, FailsOnWhatIsNotFinite) {
  const std::vector<double> good{1, 2};
  EXPECT_EQ(relative_error(std::vector{1.0, std::nan("")}, good), INFINITY);
  EXPECT_EQ(relative_error(good, std::vector<double>{1, INFINITY}), INFINITY);
  EXPECT_NEAR(relative_error(std::vector{3.0, 4.5}, std::vector{3.0, 4.0}), 0.1, 1e-15);
}

TEST(Reference, BlocksHaveTheWholeBatchsMmdAsTheirMean) {
  const MmdKernel kernel;
  const Matrix x{{0.0, 0.4, 1.1, -0.7, 0.2}};
  const Matrix y{{0.1, 0.2, 1.5, -0.6, 0.9}};
  double mean = 0;
  Matrix gradient = Matrix::Zero(1, 5);
  for (int i = 0; i < 5; ++i) {
    for (int j = 0; j < i; ++j) {
      const std::array block{i, j};
      mean += reference::block_mmd(kernel, 5, x(Eigen::all, block), y(Eigen::all, block)) / 10;
      gradient(Eigen::all, block) +=
          reference::block_mmd_gradient(kernel, 5, x(Eigen::all, block), y(Eigen::all, block)) / 10;
    }
  }
  EXPECT_NEAR(mean, reference::mmd(kernel, Estimator::kBiased, x, y), 1e-14);
  EXPECT_LT((gradient - reference::mmd_gradient(kernel, Estimator::kBiased, x, y)).norm(), 1e-14);
}

}  // namespace
}  // namespace nearflow
