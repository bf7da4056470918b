#include "estimation/estimator.hpp"

#include <Eigen/Dense>

#include "core/statistics.hpp"
#include "estimation/delay_defects.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

VectorXd normal_vector(int size, Random& random) {
  return VectorXd::NullaryExpr(size, [&] { return random.normal(); });
}

/// Two outputs and an input, in two runs.
struct SmallProblem {
  Random random{0, Purpose::kWeights};
  DelayShape shape{2, 3, 2, 5, 3};
  VectorXd weights = 0.5 * normal_vector(shape.size(), random);
  Series states =
      Series::of_equal_runs(Points::zeros(14, 3), 7).with_noise(1, {0, Purpose::kNoise});

  std::unique_ptr<Linearised> at(const VectorXd& own) const {
    return DelayDefects(shape).linearise(own, states);
  }
};

MatrixXd dense(const Defects& a, int size) {
  MatrixXd matrix = MatrixXd::Zero(a.jacobian.rows(), size);
  for (int i = 0; i < matrix.rows(); ++i)
    matrix.row(i).segment(a.first[i], a.jacobian.cols()) = a.jacobian.row(i);
  return matrix;
}

TEST(DelayPass, IsTheNetworkThatItsShapeDescribes) {
  SmallProblem p;
  const RowMatrix windows =
      9 * RowMatrix::Map(normal_vector(11 * 7, p.random).eval().data(), 11, 7);
  const MatrixXd first = (windows * p.shape.first(p.weights).transpose()).array().tanh();
  MatrixXd units(11, 8);
  units << first,
      (first.rowwise().homogeneous() * p.shape.second(p.weights).transpose()).array().tanh();
  const MatrixXd expected = windows * p.shape.linear(p.weights).transpose() +
                            units * p.shape.outer(p.weights).transpose();
  EXPECT_LT((DelayPass(p.shape, p.weights, windows).values - expected).norm(), 1e-12);
}

TEST(DelayDefects, HaveTheDerivativesOfFiniteDifferences) {
  constexpr double kStep = 1e-6;
  SmallProblem p;
  const auto local = p.at(p.weights);
  const auto rows = static_cast<int>(local->defects.values.size());
  ASSERT_EQ(rows, 2 * 2 * 5);
  const VectorXd along = normal_vector(p.shape.size(), p.random);
  const Defects above = p.at(p.weights + kStep * along)->defects;
  const Defects below = p.at(p.weights - kStep * along)->defects;
  const VectorXd change = (above.values - below.values) / (2 * kStep);
  RowMatrix jacobian = RowMatrix::Zero(rows, p.shape.size());
  local->weight_jacobian({0, rows}, jacobian.data(), p.shape.size());
  EXPECT_LT((jacobian * along - change).norm(), 1e-6);
  const VectorXd factors = normal_vector(rows, p.random);
  EXPECT_NEAR(local->value_gradient(factors).dot(along), factors.dot(change), 1e-6);
  const RowMatrix more = factors * normal_vector(8, p.random).transpose();
  EXPECT_NEAR(local->jacobian_gradient(more).dot(along),
              more.cwiseProduct(above.jacobian - below.jacobian).sum() / (2 * kStep), 1e-5);

  const VectorXd move = normal_vector(42, p.random);
  VectorXd::Map(p.states.points.values.data(), 42) += kStep * move;
  EXPECT_LT(((p.at(p.weights)->defects.values - local->defects.values) / kStep -
             local->defects.times(move))
                .norm(),
            1e-3);
}

TEST(BandedCholesky, AgreesWithDenseAlgebraUnderCorrelatedNoise) {
  SmallProblem p;
  const Defects a = p.at(p.weights)->defects;
  const VectorXd deviations = normal_vector(42, p.random).cwiseAbs();
  const std::vector<double> correlations =
      Noise{.measurement = {}, .process = {}, .memory = 0.6}.correlations();
  const MatrixXd noise = MatrixXd::NullaryExpr(42, 42, [&](auto j, auto k) {
    const std::size_t lag = std::abs(j - k) / 3;
    return (j - k) % 3 == 0 && lag < correlations.size()
               ? deviations(j) * deviations(k) * correlations[lag]
               : 0;
  });
  const MatrixXd covariance =
      dense(a, 42) * noise * dense(a, 42).transpose() + 0.1 * MatrixXd::Identity(20, 20);
  const BandedCholesky factor(a.covariance(a.times_covariance(deviations, correlations, 3)),
                              VectorXd::Constant(20, 0.1));
  EXPECT_NEAR(factor.log_determinant(), std::log(covariance.determinant()), 1e-9);
  EXPECT_LT((covariance * factor.solve(a.values) - a.values).norm(), 1e-9);
  EXPECT_NEAR(factor.inverse_band()(7, factor.bandwidth() - 3), covariance.inverse()(7, 4), 1e-9);
}

TEST(JointEstimator, FindsEachChannelsNoiseAndFillsGaps) {
  Points clean(2, {0.1, 0.1});
  for (std::size_t i = 0; i < 1199; ++i)
    clean.push_back(
        std::array{1 - 1.4 * clean[i][0] * clean[i][0] + 0.3 * clean[i][1], clean[i][0]});
  Series data = Series::of_equal_runs(clean, 300);
  Random random(0, Purpose::kNoise);
  for (std::size_t i = 0; i < clean.values.size(); ++i)
    data.points.values[i] += (i % 2 == 0 ? 0.01 : 0.03) * random.normal();
  JointEstimate estimate{
      {}, data, {{0.02, 0.02}, {0.1, 0.1}, {1e-4, 1e-4}}, std::vector<Prior>(4, {1, 1e-2, 1e2})};
  for (int i = 50; i < 1200; i += 97) {
    data.points[i][0] = data.points[i][1] = NAN;
    estimate.states.points[i][0] = estimate.states.points[i][1] = 0;
  }
  const DelayShape shape{2, 2, 1, 6, 0};
  estimate.weights = 0.4 * normal_vector(shape.size(), random);
  JointEstimator(DelayDefects(shape), data, estimate, Executor()).solve(100);
  EXPECT_NEAR(estimate.noise.measurement[0], 0.01, 0.002);
  EXPECT_NEAR(estimate.noise.measurement[1], 0.03, 0.003);
  EXPECT_LT(relative_error(estimate.states.points.values, clean.values), 0.015);
  for (int i = 50; i < 1200; i += 97) EXPECT_NEAR(estimate.states.points[i][1], clean[i][1], 0.04);
}

}  // namespace
}  // namespace nearflow
