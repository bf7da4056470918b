#include "fit/free_run.hpp"

#include "support/helpers.hpp"
#include "support/known_dynamics.hpp"

namespace nearflow {
namespace {

FreeRun run_on_the_unit_circle(const std::string& rate) {
  const Points circle = KnownDynamics({"x", "y"}, {"6*y", "-6*x"}).orbit({1, 0}, 2000, 0.01).points;
  return run_freely(KnownDynamics({"x", "y"}, {"6*y + x*" + rate, "-6*x + y*" + rate}), circle,
                    shipped_settings("lorenz63", {"evaluate.lyapunov_starts=8"}), 0.01, Executor());
}

TEST(FreeRun, OfALimitCycleHasItsFloquetExponent) {
  const FreeRun run = run_on_the_unit_circle("(1 - x^2 - y^2)");
  EXPECT_EQ(run.fault, "");
  EXPECT_THAT(run.spectrum.exponents, testing::Pointwise(testing::DoubleNear(1e-5), {0.0, -2.0}));
  EXPECT_NEAR(std::hypot(run.states[7][0], run.states[7][1]), 1, 1e-3);
}

TEST(FreeRun, NamesHowItDiffersFromTheData) {
  EXPECT_THAT(run_on_the_unit_circle("1").fault, HasSubstr("escapes from 100%"));
  EXPECT_THAT(run_on_the_unit_circle("(-1)").fault, HasSubstr("comes to rest"));
  EXPECT_THAT(run_on_the_unit_circle("(4 - x^2 - y^2)").fault, HasSubstr("leaves the data"));
}

}  // namespace
}  // namespace nearflow
