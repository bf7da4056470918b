#include "estimation/moment_filter.hpp"

#include "dynamics/equations.hpp"
#include "dynamics/expression_law.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

/// In one variable, whose scaling is none.
StochasticModel scalar_model(const std::string& drift, double process_noise, double noise) {
  return {std::make_shared<ExpressionLaw>(Equations{{"x"}, {drift}}.parse(), 1, Eigen::VectorXd()),
          nullptr,
          {},
          {{0, false}},
          Eigen::VectorXd::Constant(1, process_noise),
          {noise}};
}

TEST(MomentFilter, IsKalmansFilterForALinearDrift) {
  constexpr int kRows = 700;
  constexpr double kStep = 0.3, kRate = 1.5, kDiffusion = 0.8, kNoise = 0.4;
  Series rows =
      Series::of_equal_runs(Points::zeros(kRows, 1), kRows).with_noise(1, {0, Purpose::kNoise});
  rows.points[40][0] = NAN;
  MomentFilter filter({rows, {{0}, {1}}, kStep}, rows.points, 1);
  filter.substeps = 4;
  const StochasticModel model = scalar_model("-1.5*x", kDiffusion * kDiffusion * kStep, kNoise);
  filter.start_from(filter.run(model));
  const Innovations found = filter.run(model);

  const double decay = std::exp(-kRate * kStep);
  double mean = rows.points[0][0];
  double variance = 1 / (1 / 0.09 + 1 / (kNoise * kNoise));
  double deviance = 0;
  for (int i = 1; i < kRows; ++i) {
    mean *= decay;
    variance =
        decay * decay * variance + kDiffusion * kDiffusion * (1 - decay * decay) / (2 * kRate);
    if (std::isnan(rows.points[i][0])) continue;
    const double total = variance + kNoise * kNoise;
    const double miss = rows.points[i][0] - mean;
    deviance += miss * miss / total + std::log(total);
    mean += variance / total * miss;
    variance -= variance * variance / total;
  }
  EXPECT_NEAR(found.deviance, deviance, 0.05);
  EXPECT_EQ(found.count, kRows - 2);
}

TEST(MomentFilter, CarriesTheMomentsOfASquare) {
  const Series rows = Series::of_equal_runs({1, {2, 0}}, 2);
  const MomentFilter filter({rows, {{0}, {1}}, 1, 1, true}, rows.points, 1);
  const Innovations found = filter.run(scalar_model("x^2", 0, 0.3));
  // The first row leaves a normal of mean 2 and of half the noise's variance.
  const double variance = 0.045;
  EXPECT_NEAR(found.errors(1), -(4 + variance), 1e-12);
  EXPECT_NEAR(std::exp(found.log_variances(1)), 16 * variance + 2 * variance * variance + 0.09,
              1e-12);
}

}  // namespace
}  // namespace nearflow
