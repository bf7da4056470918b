#include "dynamics/sensitivity_solver.hpp"
#include "estimation/shooting/shooting_fit.hpp"
#include "signal/own_times.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

TEST(SensitivitySolver, FollowsARelaxationOfAnyRateWithItsDerivative) {
  for (const double rate : {0.5, 1e6}) {
    // From zero, x = a sin t at any rate.
    const std::vector<std::string> names{"x", "y", "t", "k", "a"};
    SensitivitySolver solver(Tape({parse_expression("k*(a*sin(t) - x) + a*cos(t)", names, {}),
                                   parse_expression("x^2", names, {})}),
                             0, 2, Eigen::Vector2d::Ones(), Eigen::Vector2d::Constant(1e-3), 1e-8);
    solver.arguments.tail(2) << rate, 2;
    solver.sensitivities.setZero(2, 2);
    solver.steps_left = 5000;
    ASSERT_TRUE(solver.advance(3));
    const double integral = 1.5 - std::sin(6.0) / 4;
    EXPECT_NEAR(solver.state()(0), 2 * std::sin(3.0), 1e-6);
    EXPECT_NEAR(solver.state()(1), 4 * integral, 1e-6);
    EXPECT_NEAR(solver.sensitivities(1, 1), 4 * integral, 1e-5);
    EXPECT_NEAR(solver.sensitivities(1, 0), 0, 1e-5);
    EXPECT_EQ(solver.was_stiff, rate > 1);
  }
}

TEST(ShootingFit, HasTheGradientOfFiniteDifferencesUnderEveryInstrumentAndNoise) {
  Equations system{
      {"x", "y"}, {"a*y*(3 - x)", "b - x*y"}, {{"a", 0.8}, {"b", 2}, {"d", 0.1}, {"s", 0.3}}};
  const std::map<std::string, std::string> keys{
      {"start.x", "a + y/4"},          {"measured.p.value", "x*y"},
      {"measured.p.delay", "d"},       {"measured.p.noise", "lognormal"},
      {"measured.q.value", "b*x"},     {"measured.q.over", "total"},
      {"measured.q.noise", "poisson"}, {"measured.r.value", "y"},
      {"measured.r.lag", "s"},         {"measured.r.noise", "proportional"},
      {"measured.x.std", "s + y/5"},   {"priors.b", "normal(1, 0.5)"}};
  for (const auto& [key, text] : keys) system.protocol.set(key, text);
  Measurements rows;
  Random random(0, Purpose::kNoise);
  rows.columns = {"p", "q", "r", "x"};
  rows.samples.series = Series::of_equal_runs(Points::zeros(24, 4), 12);
  for (double& value : rows.samples.series.points.values) value = 1 + random.below(3);
  for (int row = 0; row < 24; ++row)
    rows.samples.times.push_back(row % 12 + 0.5 * random.uniform());
  rows.files.resize(24);
  const auto problem = std::make_shared<ShootingProblem>(
      MeasuredSystem(system, {"a", "b", "d", "s"}, rows.columns), rows,
      FirstValues{Eigen::Vector4d(0.8, 2, 0.1, 0.3), {1, 1}, {1, 1}, 3, {1, 1, 1, 1}});
  ShootingFit fit(problem, Executor());
  fit.tolerance = 1e-11;
  ASSERT_TRUE(fit.linearise());
  ASSERT_EQ(fit.estimate.size(), 6);
  for (int k = 0; k < 6; ++k) {
    const auto cost = [&](double shift) {
      ShootingFit moved = fit;
      moved.estimate(k) += shift;
      moved.evaluate();
      return moved.cost;
    };
    const double descent = (cost(-1e-5) - cost(1e-5)) / 4e-5;
    EXPECT_NEAR(fit.equations.descent(k), descent, 1e-4 * (1 + std::abs(descent))) << k;
  }
}

TEST(OwnTimes, NodesFillLongStepsAndAreDroppedAgain) {
  Measurements rows;
  rows.samples.times = {0, 1.1, 2, 3.2, 7, 8, 9.1, 100, 101};
  rows.samples.rows = {0, 1, 2, 3, 4, 5, 6, 7, 8};
  rows.samples.series = {{1, rows.samples.rows}, {{0, 9}}, rows.samples.times};
  rows.files.resize(9);
  Measurements nodes = with_nodes(rows, 3);
  ASSERT_EQ(nodes.series().runs.size(), 2);
  ASSERT_EQ(nodes.files.size(), 11);
  Points beside(1, nodes.series().times);
  drop_nodes(nodes, {&beside});
  EXPECT_EQ(beside.values, rows.samples.times);
  EXPECT_EQ(nodes.series().points.values, rows.samples.rows);
}

}  // namespace
}  // namespace nearflow
