#include "discovery/diffusion_fit.hpp"
#include "discovery/find_terms.hpp"
#include "dynamics/expression_law.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "estimation/grid/grid_model.hpp"
#include "support/helpers.hpp"
#include "support/known_dynamics.hpp"

namespace nearflow {
namespace {

TEST(GridModel, FindsAParameterTheNoiseAndTheStates) {
  Equations text{{"u"}, {"(u[1] - u[-2])*u[-1] - u + F"}, {{"F", 8}}};
  text.grid = {12};
  const GridSystem system = system_on_grid(text, {"F"});
  const Points start =
      Series::of_equal_runs(Points::zeros(1, 12), 1).with_noise(3, {0, Purpose::kNoise}).points;
  const Series clean =
      Series::of_equal_runs(GridDynamics(system)
                                .sample(start, {250, 0.05, {1e-8, 1e-8, 1000}}, Executor())
                                .part({50, 200}),
                            200);
  const Movie movie{system.grid, clean.with_noise(0.3, {1, Purpose::kNoise}), 0.05};
  GridEstimate estimate(system.with(Eigen::VectorXd::Constant(1, 6)), movie.rows.points, {0.5},
                        {0.5});
  const Executor executor;
  ASSERT_TRUE(GridModel(movie, estimate, executor).solve(kMostIterations, Moves::kWeightsToo));
  EXPECT_NEAR(estimate.weights(0), 8, 0.05);
  EXPECT_NEAR(estimate.noise.measurement[0], 0.3, 0.015);
  EXPECT_LT(estimate.noise.process[0], 0.02);
  EXPECT_LT(squared_distance(estimate.states.points.values, clean.points.values),
            0.1 * squared_distance(movie.values(), clean.points.values));
}

TEST(DiffusionFit, FindsTheRateAndBothNoisesOfAnOrnsteinUhlenbeckProcess) {
  constexpr double kStep = 0.1;
  Random random(0, Purpose::kNoise);
  Points seen(1, {});
  double state = 0;
  for (int row = 0; row < 8000; ++row) {
    state = std::exp(-kStep) * state + std::sqrt(1 - std::exp(-2 * kStep)) * random.normal();
    seen.values.push_back(state + 0.3 * random.normal());
  }
  auto drift = std::make_shared<ExpressionLaw>(
      std::vector<Expression>{parse_expression("-k*x", {"x", "k"}, {})}, 1,
      Eigen::VectorXd::Ones(1));
  const DiffusionProblem problem{{Series::of_equal_runs(seen, 8000), {{0}, {1}}, kStep},
                                 seen,
                                 60,
                                 {{0.15}, {0.7}, {1e-4}},
                                 1,
                                 Eigen::VectorXd::Constant(1, kAlwaysKept),
                                 [&](const std::vector<int>& /*all*/) { return drift; },
                                 {{0}, Eigen::VectorXd::Constant(1, 2)}};
  const Executor executor;
  DiffusionFit fit(problem, executor);
  ASSERT_TRUE(fit.converge());
  fit.choose_terms();
  const StochasticModel model = fit.model();
  EXPECT_NEAR(model.weights(0), 1, 0.15);
  ASSERT_EQ(model.variances.size(), 2);
  EXPECT_NEAR(model.variances(0), 2 * kStep, 0.02);
  EXPECT_NEAR(model.variances(1), 0.09, 0.012);
}

// Without its small constant, z needs process noise, under which that constant hardly shows.
TEST(FindTerms, GivesRosslersWithTheSameBitsOnAnyNumberOfThreads) {
  const KnownDynamics rossler({"x", "y", "z"}, {"-y - z", "x + 0.2*y", "0.2 + z*(x - 5.7)"});
  const Points orbit = rossler.orbit({1, 2, 2}, 2000, 0.2).points;
  const Scaling scaling = Scaling::of(orbit);
  const Series rows =
      Series::of_equal_runs(scaling.standardise(orbit), 500).with_noise(0.05, {0, Purpose::kNoise});
  const TermsProblem problem{{rows, scaling, 0.2}, {"x", "y", "z"}, {}, {}, 30};
  const FoundEquations found = find_terms(problem, Executor()).found;
  EXPECT_THAT(found.right_sides(2),
              testing::ElementsAre("-1*y - 1*z", "1*x + 0.2*y", "0.2 - 5.7*z + 1*x*z"));
  EXPECT_EQ(found.shortfall, "");
  EXPECT_EQ(find_terms(problem, Executor(3)).found.right_sides(), found.right_sides());
}

}  // namespace
}  // namespace nearflow
