#include "core/settings.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "dynamics/grid/grid_spectrum.hpp"
#include "estimation/grid/grid_defects.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

GridSystem grid_system(const std::vector<std::string>& variables,
                       const std::vector<std::string>& sides, const std::vector<double>& grid,
                       const std::vector<double>& length = {}) {
  Equations text{variables, sides};
  text.grid = grid;
  text.length = length;
  return system_on_grid(text);
}

Points random_states(int rows, const Grid& grid) {
  return Series::of_equal_runs(Points::zeros(rows, grid.size()), rows)
      .with_noise(1, {0, Purpose::kNoise})
      .points;
}

TEST(GridStepper, SolvesAStiffLinearFieldAsItsModesDo) {
  constexpr int kSites = 64;
  const GridSystem system = grid_system({"u"}, {"-u_xx - u_xxxx - 2*u_x"}, {kSites}, {4 * M_PI});
  const auto wave = [](double time) {
    std::vector<double> u(kSites);
    for (int i = 0; i < kSites; ++i) {
      for (const double k : {0.5, 1.5})
        u[i] += std::exp((k * k - std::pow(k, 4)) * time) *
                std::sin(k * (4 * M_PI * i / kSites - 2 * time));
    }
    return u;
  };
  // An explicit method would need thousands of steps.
  const auto stepper =
      GridStepper::suited(std::make_shared<GridField>(system), 1, {kSites, wave(0)}, 1e-6, 8);
  ASSERT_TRUE(stepper);
  Tangents now(wave(0));
  if (stepper) stepper->advance(now);
  EXPECT_THAT(now.values, testing::Pointwise(testing::DoubleNear(1e-6), wave(1)));
}

TEST(GridRun, LengthensItsStepsAgainAfterARoughStart) {
  const GridSystem system = grid_system({"u"}, {"-u*u_x - u_xx - u_xxxx"}, {64}, {22});
  GridRun run(std::make_shared<GridField>(system), 2, 1e-6);
  Tangents now(random_states(1, system.grid).values);
  for (int stop = 0; stop < 5; ++stop) ASSERT_TRUE(run.advance(now, Executor()));
  GridRun fresh(std::make_shared<GridField>(system), 2, 1e-6);
  Tangents copy = now;
  const double before = run.work();
  ASSERT_TRUE(run.advance(now, Executor()) && fresh.advance(copy, Executor()));
  EXPECT_LT(run.work() - before, 3 * fresh.work());
}

TEST(GridDefects, HaveTheSparseJacobianOfFiniteDifferences) {
  constexpr double kNudge = 1e-6, kStep = 0.02;
  for (const GridSystem& system :
       {grid_system({"u"}, {"(u[1] - u[-2])*u[-1] - u + 8"}, {43}),
        grid_system({"u", "v"}, {"u[0,1]*v - u^3", "sin(u[-1,0]) - v[1,1]"}, {17, 14})}) {
    Points states = random_states(3, system.grid);
    const Movie movie{system.grid, Series::of_equal_runs(states, 3), kStep};
    const auto stepper =
        GridStepper::suited(std::make_shared<GridField>(system), kStep, states, 1e-8, 50);
    if (!stepper) FAIL();
    const Footprint stencil(movie, *stepper, states, std::vector(system.grid.components, 1.0),
                            1e-5);
    EXPECT_LT(stencil.offsets[0].count, system.grid.shape[0]);
    const GridDefects here(movie, states, *stepper, stencil, 0, Executor());
    Points change = states;
    std::ranges::reverse(change.values);
    for (std::size_t i = 0; i < states.values.size(); ++i)
      states.values[i] += kNudge * change.values[i];
    Points slopes = GridDefects(movie, states, *stepper, stencil, 0, Executor()).values;
    for (std::size_t i = 0; i < slopes.values.size(); ++i)
      slopes.values[i] = (slopes.values[i] - here.values.values[i]) / kNudge;
    EXPECT_THAT(here.times(change, Executor()).values,
                testing::Pointwise(testing::DoubleNear(1e-3), slopes.values));
  }
}

TEST(LeadingExponents, AreTheRatesOfALinearLatticesModes) {
  const GridSystem system = grid_system({"u"}, {"u[1] + u[-1] - 2.5*u"}, {8});
  Points start = random_states(1, system.grid);
  const double second = 2 * std::cos(M_PI / 4) - 2.5;
  EXPECT_THAT(leading_exponents(system, start[0], {4, 0.5, 60, 20, 1e-7}, Executor()).exponents,
              testing::Pointwise(testing::DoubleNear(1e-3), {-0.5, second, second, -2.5}));
}

TEST(GridEquations, NameWhatAGridCannotHave) {
  EXPECT_THAT(message_of<SettingError>([] { grid_system({"u"}, {"u_xx"}, {16}); }),
              HasSubstr("length"));
  EXPECT_THAT(message_of<SettingError>([] { grid_system({"u"}, {"u[1,1]"}, {16}); }),
              HasSubstr("u[-1]"));
}

}  // namespace
}  // namespace nearflow
