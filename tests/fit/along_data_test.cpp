#include "fit/along_data.hpp"

#include "core/statistics.hpp"
#include "support/helpers.hpp"
#include "support/known_dynamics.hpp"

namespace nearflow {
namespace {

TEST(AlongData, GivesLorenzsSpectrumAndItsTraceAtEveryPoint) {
  const KnownDynamics lorenz = KnownDynamics::lorenz();
  const Series orbit = lorenz.orbit({1, 1, 20}, 30000, 0.01);
  const Spectrum spectrum = spectrum_along(orbit, lorenz, 0.01, Executor());
  EXPECT_THAT(spectrum.exponents,
              testing::Pointwise(testing::DoubleNear(0.03), {0.906, 0.0, -14.572}));
  const Points rates = local_exponents(orbit, lorenz, 0.01, Executor());
  for (std::size_t i = 0; i < rates.size(); ++i) ASSERT_NEAR(3 * mean(rates[i]), -41.0 / 3, 1e-9);
}

TEST(AlongData, CleansHenonsMapAndGivesItsSpectrum) {
  const KnownDynamics henon = KnownDynamics::henon();
  const Series orbit = henon.orbit({0, 0}, 10000, 1);
  const Series noisy = orbit.with_noise(0.01, {0, Purpose::kNoise});
  Shadow shadow{noisy.points, {nullptr, 1, {1e-3, 1e-3}, {{0, 1}, {0.02, 0.02}}}};
  for (int round = 0; round < 8; ++round)
    shadow = refine(shadow, henon, noisy, {}, Team::alone(), Executor());
  EXPECT_NEAR(shadow.model.observation.noise[0], 0.01, 5e-4);
  EXPECT_LT(squared_distance(shadow.states.values, orbit.points.values),
            0.05 * squared_distance(noisy.points.values, orbit.points.values));
  const Spectrum spectrum = spectrum_along({shadow.states, orbit.runs}, henon, 1, Executor());
  EXPECT_THAT(spectrum.exponents, testing::Pointwise(testing::DoubleNear(0.01), {0.4192, -1.6232}));
}

TEST(AlongData, AFastOscillatorLosesTheDataWhenItsPhaseLagSaysSo) {
  const Series circle = KnownDynamics({"x", "y"}, {"y", "-x"}).orbit({std::sqrt(2), 0}, 4000, 0.02);
  const Config config = shipped_settings("lorenz63");
  const Horizon horizon = prediction_horizon(
      circle, KnownDynamics({"x", "y"}, {"1.05*y", "-1.05*x"}), 0.02, config, Executor());
  // The NRMSE is 2 sin(0.05 t / 2), and the threshold 0.3.
  EXPECT_NEAR(horizon.time, 2 * std::asin(0.15) / 0.05, 0.2);
  EXPECT_FALSE(horizon.cut_short);
  EXPECT_TRUE(
      prediction_horizon(circle, KnownDynamics({"x", "y"}, {"y", "-x"}), 0.02, config, Executor())
          .cut_short);
}

}  // namespace
}  // namespace nearflow
