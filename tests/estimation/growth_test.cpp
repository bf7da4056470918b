#include "estimation/growth.hpp"

#include "core/statistics.hpp"
#include "dynamics/linearise.hpp"
#include "estimation/smoother.hpp"
#include "support/helpers.hpp"
#include "support/known_dynamics.hpp"

namespace nearflow {
namespace {

std::vector<double> exponents_along(const Series& states, const Dynamics& model, double dt,
                                    const Points* directions = nullptr) {
  const int d = model.dimension();
  const Points growth = growth_along(GivenLaw(model, dt).defects().linearise({}, states)->defects,
                                     states, {d, d, 100, directions});
  std::vector<double> rates(d);
  for (int i = 0; i < d; ++i) rates[i] = mean(growth.coordinate(i)) / dt;
  std::ranges::sort(rates, std::greater());
  return rates;
}

TEST(Growth, GivesLorenzsSpectrumWithAndWithoutItsDirection) {
  const KnownDynamics lorenz = KnownDynamics::lorenz();
  const Series orbit = lorenz.orbit({1, 1, 20}, 30000, 0.01);
  const Points directions = velocities(lorenz, orbit.points);
  for (const Points* given : {&directions, static_cast<const Points*>(nullptr)}) {
    EXPECT_THAT(exponents_along(orbit, lorenz, 0.01, given),
                testing::Pointwise(testing::DoubleNear(0.03), {0.906, 0.0, -14.572}));
  }
}

TEST(Growth, AlongCleanedDataGivesHenonsSpectrum) {
  const KnownDynamics henon = KnownDynamics::henon();
  const Series orbit = henon.orbit({0, 0}, 10000, 1);
  const Series noisy = orbit.with_noise(0.01, {0, Purpose::kNoise});
  Shadow shadow{noisy.points};
  shadow.noise.measurement = {0.02, 0.02};
  shadow.noise.process = {1e-3, 1e-3};
  for (int round = 0; round < 8; ++round)
    shadow = refine(shadow, henon, noisy, {1}, Team::alone(), Executor());
  EXPECT_NEAR(shadow.noise.measurement[0], 0.01, 5e-4);
  EXPECT_LT(squared_distance(shadow.states.values, orbit.points.values),
            0.05 * squared_distance(noisy.points.values, orbit.points.values));
  EXPECT_THAT(exponents_along({shadow.states, orbit.runs}, henon, 1),
              testing::Pointwise(testing::DoubleNear(0.01), {0.4192, -1.6232}));
}

}  // namespace
}  // namespace nearflow
