#include "dynamics/paths.hpp"

#include "core/statistics.hpp"
#include "dynamics/equations.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

std::unique_ptr<Dynamics> scalar_system(const char* drift, const char* diffusion, double step = 0) {
  return Equations{{"x"}, {drift}, {}, {}, step, 0, {}, {diffusion}}.field();
}

std::vector<double> ends_of_paths(const Dynamics& model, double start, const PathSpec& spec) {
  Random random(1, Purpose::kProcessNoise);
  return sample_paths(model, {1, std::vector(20000, start)}, spec, random, Executor())
      .every(2, 1)
      .values;
}

TEST(Paths, HaveTheSpreadOfOrnsteinAndUhlenbeck) {
  const auto ends = ends_of_paths(*scalar_system("-2*x", "0.6"), 1, {1, 0.5, 10});
  EXPECT_NEAR(mean(ends), std::exp(-1), 1e-6);
  EXPECT_NEAR(standard_deviation(ends), 0.3 * std::sqrt(1 - std::exp(-2)), 0.005);
}

TEST(Paths, FollowIto) {
  // After Stratonovich the mean would grow by 13%.
  EXPECT_NEAR(mean(ends_of_paths(*scalar_system("0", "0.5*x"), 1, {1, 1, 20})), 1, 0.01);
}

TEST(Paths, OfAMapGetAWholeIncrementInEachStep) {
  const auto ends = ends_of_paths(*scalar_system("x/2", "x", 0.1), 3, {1, 0.1});
  EXPECT_NEAR(mean(ends), 1.5, 1e-9);
  EXPECT_NEAR(standard_deviation(ends), 3, 0.06);
}

TEST(Paths, HaveTheExponentOfGeometricBrownianMotion) {
  Random random(1, Purpose::kProcessNoise);
  const Spectrum found =
      driven_spectrum(*scalar_system("0.1*x", "0.8*x"), {1, std::vector(32, 1.0)},
                      {100, 1, 50, 1e30}, 0, random, Executor());
  EXPECT_NEAR(found.exponents.at(0), 0.1 - 0.8 * 0.8 / 2, 0.01);
}

}  // namespace
}  // namespace nearflow
