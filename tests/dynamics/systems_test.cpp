#include "core/statistics.hpp"
#include "dynamics/linearise.hpp"
#include "dynamics/timescale.hpp"
#include "metrics/spectrum.hpp"
#include "models/network.hpp"
#include "support/helpers.hpp"
#include "train/dataset.hpp"

namespace nearflow {
namespace {

struct Known {
  std::string name;
  std::vector<double> spectrum;
  double trace;
  std::vector<double> spread;

  friend std::ostream& operator<<(std::ostream& out, const Known& known) {
    return out << known.name;
  }
};

class PaperSystem : public testing::TestWithParam<Known> {
 protected:
  const Config settings_ = shipped_settings(GetParam().name);
  const System system_{settings_.system};
  const Executor executor_{2};
};

INSTANTIATE_TEST_SUITE_P(
    All, PaperSystem,
    testing::Values(
        Known{"lorenz63", {0.905, 0, -14.571}, -41.0 / 3, {7.92, 9.01, 8.63}},
        Known{"chen", {0.549, 0.130, 0, -26.099}, -25.42, {7.48, 7.80, 5.84, 46.0}},
        Known{"lorenz96", {1.243, 0, -0.106, -0.850, -1.614, -4.674}, -6, std::vector(6, 4.44)}),
    testing::PrintToStringParamName());

TEST_P(PaperSystem, HasItsKnownSpreadAndSpectrum) {
  const Dataset data = dataset_of(settings_, executor_);
  ASSERT_EQ(data.test.points.size(), 50000);
  const Points starts = data.scaling.restore(spectrum_starts(data.test, settings_));
  const Spectrum spectrum =
      measure_spectrum(system_.field(), starts, settings_, data.timescale, 1e30, executor_);
  for (int i = 0; i < system_.dimension(); ++i) {
    EXPECT_NEAR(data.scaling.std[i] / GetParam().spread[i], 1, 0.05);
    EXPECT_NEAR(spectrum.exponents[i], GetParam().spectrum[i], i == 0 ? 0.02 : 0.03) << i;
    EXPECT_NEAR(mean(data.train.points.coordinate(i)), 0, 1e-10);
    EXPECT_NEAR(standard_deviation(data.train.points.coordinate(i)), 1, 1e-4);
  }
  EXPECT_NEAR(mean(spectrum.exponents) * system_.dimension(), GetParam().trace, 1e-6);
}

TEST_P(PaperSystem, TheEighthOrderSolverLosesNoAccuracy) {
  const Points starts = system_.sample_attractor(8, {0, Purpose::kSelfCheck}, executor_);
  const Trial trial({system_.dimension()}, "vanilla", 1);
  const auto network = network_model(trial.network);
  for (const Dynamics* field : {&system_.field(), static_cast<const Dynamics*>(network.get())}) {
    const auto exponents = [&](Scheme scheme, double tolerance) {
      FlowSpec spec{2, 1, {tolerance, tolerance / 100, 1'000'000}, 1e30};
      spec.scheme = scheme;
      const Points& from = field == network.get() ? trial.data.every(100) : starts;
      return lyapunov_spectrum(*field, from, spec, 0, executor_).exponents;
    };
    EXPECT_LT(relative_error(exponents(Scheme::kDop853, 1e-8), exponents(Scheme::kTsit5, 1e-13)),
              std::numeric_limits<float>::epsilon());
  }
}

TEST_P(PaperSystem, HasTheJacobianOfFiniteDifferences) {
  const int d = system_.dimension();
  const Points states = Trial({d}, "vanilla", 1).data.every(50);
  const std::vector<double> jacobians = linearise(system_.field(), states, executor_).jacobians;
  for (int j = 0; j < d; ++j) {
    const auto shifted = [&](double shift) {
      Points moved = states;
      for (std::size_t i = 0; i < moved.size(); ++i) moved[i][j] += shift;
      return velocities(system_.field(), moved).values;
    };
    const std::vector<double> above = shifted(0.01);
    const std::vector<double> below = shifted(-0.01);
    for (std::size_t row = 0; row < above.size(); ++row)
      EXPECT_NEAR(jacobians[row * d + j], (above[row] - below[row]) / 0.02, 1e-10);
  }
}

TEST(Flow, FollowsAnOscillatorToItsTolerance) {
  const TemporaryFolder folder;
  const System system(
      shipped_settings(folder.write("s.toml", "variables=['x','v']\nequations=['v','-x']")).system);
  const Points states = system.trajectories({2, {1, 0, 0, 3}}, 10, 2.0, Executor());
  for (int stop = 0; stop <= 10; ++stop) {
    EXPECT_NEAR(states[stop][0], std::cos(2.0 * stop), 2e-8);
    EXPECT_NEAR(states[11 + stop][0], 3 * std::sin(2.0 * stop), 6e-8);
  }
}

TEST(Timescale, FindsLorenz63sOnlyPeak) {
  const Config settings = shipped_settings("lorenz63", {"system.timescale=auto"});
  EXPECT_NEAR(dataset_of(settings, Executor(2)).timescale, 0.76, 0.02);
}

TEST(Timescale, IsTheMedianOverClearPeaks) {
  Random random(0, Purpose::kSelfCheck);
  Points runs(4, {});
  double wander = 0;
  for (int i = 0; i < 40 * 1024; ++i) {
    wander = 0.9 * wander + random.normal();
    runs.push_back(std::vector{5 + std::sin(i * 2 * M_PI / 20), std::sin(i * 2 * M_PI / 33),
                               std::sin(i * 2 * M_PI / 90), wander});
  }
  EXPECT_NEAR(dominant_period(runs, 1024).value(), 33, 0.2);
  EXPECT_FALSE(dominant_period({1, runs.coordinate(3)}, 1024));
}

}  // namespace
}  // namespace nearflow
