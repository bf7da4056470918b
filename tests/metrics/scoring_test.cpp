#include "metrics/scoring.hpp"

#include "metrics/mmd.hpp"
#include "metrics/sinkhorn.hpp"
#include "models/network.hpp"
#include "support/helpers.hpp"
#include "support/known_dynamics.hpp"

namespace nearflow {
namespace {

/// du/dt = matrix u + offset, exactly, since GELU(z) - GELU(-z) = z.
Network affine_network(const std::array<double, 4>& matrix, const std::array<double, 2>& offset) {
  const auto [a, b, c, d] = matrix;
  return {{2, 4, 1},
          {1, 0, -1, 0, 0, 1, 0, -1, 0, 0, 0, 0, a, -a, b, -b, c, -c, d, -d, offset[0], offset[1]}};
}

/// A harmonic oscillator whose variables differ a hundredfold in size, so that every metric has a
/// known value, and a missed change of coordinates shows.
class Oscillator : public testing::Test {
 protected:
  /// The true field in standardised coordinates, times `speed`, plus `growth` u.
  Record score_model(double speed, double growth = 0) {
    const auto& [mean, spread] = truth_.data.scaling;
    const double b = speed * 0.01 * spread[1] / spread[0];
    const double c = -speed * 100 * spread[0] / spread[1];
    const Network network =
        affine_network({growth, b, c, growth}, {b * mean[1] / spread[1], c * mean[0] / spread[0]});
    return score({network_model(network).get(), settings_, &system_, truth_, truth_.data.validation,
                  0, *backend_, executor_});
  }

  const TemporaryFolder folder_;
  const Config settings_ = shipped_settings(
      folder_.write(
          "s.toml",
          "variables=['x','v']\nequations=['v/100','-100*x']\ntimescale=6\ninitial_std=[1,100]"),
      {"data={trajectories=10, test_trajectories=10}", "evaluate.vpt_length=test",
       "evaluate={mmd_points=200, mmd_length=10, lyapunov_starts=4, lyapunov_length=20}"});
  const System system_{settings_.system};
  const Executor executor_{2};
  const std::unique_ptr<Backend> backend_ = make_cpu_backend(executor_);
  Truth truth_ =
      Truth::from_record(Truth::compute(system_, settings_, *backend_, executor_).to_record());
};

TEST_F(Oscillator, TheTrueModelScoresZero) {
  const Record scores = score_model(1);
  EXPECT_LT(scores.number("field_error"), 1e-12);
  EXPECT_LT(scores.number("jacobian_error"), 1e-12);
  EXPECT_LT(scores.number("lyapunov_mae"), 0.05);
  EXPECT_NEAR(scores.number("mmd_plateau"), 0, 1e-5);
  EXPECT_NEAR(scores.number("sinkhorn"), 0, 1e-3);
  EXPECT_LT(scores.values("nrmse").back(), 3e-3);
  EXPECT_EQ(scores.number("escaped"), 0);
  EXPECT_TRUE(std::isnan(scores.number("vpt")));
  EXPECT_THAT(scores.text("vpt"), HasSubstr("no positive Lyapunov exponent"));
}

TEST_F(Oscillator, AFastModelHasTheErrorsOfItsPhaseLag) {
  truth_.chaotic = true;
  const Record scores = score_model(1.1);
  EXPECT_NEAR(scores.number("field_error"), 0.1, 1e-12);
  EXPECT_NEAR(scores.number("jacobian_error"), 0.1, 1e-12);
  // Orbits are all but circles, so the miss at time t is 2 r sin(0.05 t).
  double expected = 0;
  for (const Range& run : truth_.data.test.runs) {
    const auto start = truth_.data.test.points[run.first];
    const double sine = 0.3 * std::sqrt(2) / (2 * std::hypot(start[0], start[1]));
    expected += (sine < 1 ? std::asin(sine) / 0.05 : 60) / truth_.time_unit / 10;
  }
  EXPECT_NEAR(scores.number("vpt") / expected, 1, 0.05);
}

TEST_F(Oscillator, ADampedModelHasItsKnownSpectrum) {
  EXPECT_THAT(score_model(1, -0.3).values("lyapunov"),
              testing::Each(testing::DoubleNear(-0.3, 1e-3)));
}

TEST_F(Oscillator, EscapeIsAResult) {
  const Record scores = score_model(1, 3);
  EXPECT_EQ(scores.number("escaped"), 1);
  EXPECT_EQ(scores.number("lyapunov_escaped"), 1);
  EXPECT_TRUE(std::isnan(scores.number("lyapunov_mae")));
  EXPECT_GT(scores.number("sinkhorn"), 5000);
  EXPECT_NEAR(scores.number("mmd"),
              (truth_.prepared.values("work/ensemble_sums").back() + 200 * 201 * 4) / (200 * 200),
              1e-12);
  EXPECT_NEAR(scores.values("mmd_over_time").front(), 0, 1e-6);
}

TEST(AnyDynamics, TheTrueEquationsScoreAsThePerfectModel) {
  const Config config = shipped_settings(
      "lorenz63",
      {"data.trajectories=10", "evaluate={mmd_points=400, mmd_length=60, lyapunov_starts=16}"});
  const System system(config.system);
  const Executor executor(2);
  const auto backend = make_cpu_backend(executor);
  const Truth truth = Truth::compute(system, config, *backend, executor);
  const KnownDynamics lorenz = KnownDynamics::lorenz(truth.data.scaling);
  const Record scores =
      score({&lorenz, config, &system, truth, truth.data.validation, 0, *backend, executor});
  EXPECT_LT(scores.number("field_error"), 1e-13);
  EXPECT_LT(scores.number("jacobian_error"), 1e-13);
  EXPECT_NEAR(scores.number("mmd_plateau") / truth.prepared.number("mmd_baseline"), 1, 0.35);
  EXPECT_LT(scores.number("lyapunov_mae"), 0.02);
  EXPECT_GT(scores.number("vpt"), 4);
  for (const Metric& metric : metrics())
    EXPECT_TRUE(metric.need == Metric::kGrid || std::isfinite(scores.number(metric.name)))
        << metric.name;
}

TEST(AnyDynamics, HenonsMapHasItsKnownSpectrum) {
  const Config config = shipped_settings("lorenz63", {"evaluate.lyapunov_length=1000"});
  const KnownDynamics henon = KnownDynamics::henon(0.5);
  Truth truth;
  truth.data.test = henon.orbit({0, 0}, 2000, 0.5);
  truth.data.dt = 0.5;
  truth.data.timescale = 1.7;  // Not a whole number of iterations.
  const Executor executor;
  const Record scores = score(
      {&henon, config, nullptr, truth, truth.data.test, 0, *make_cpu_backend(executor), executor});
  const std::vector<double>& exponents = scores.values("lyapunov");
  EXPECT_NEAR(exponents[0], 0.4192 / 0.5, 0.005);
  EXPECT_NEAR(exponents[0] + exponents[1], std::log(0.3) / 0.5, 1e-10);
  EXPECT_NEAR(scores.number("sinkhorn_noisy"), 0, 1e-3);
}

TEST(Mmd, PutsEscapedPointsAtOneInfinitelyFarPlace) {
  const auto backend = make_reference_backend(Executor());
  const Points y(1, {0, 0.5, 1});
  const double within = backend->kernel_sum({}, y);
  EXPECT_NEAR(estimate_mmd(*backend, {}, {1, {0.1, std::nan(""), std::nan("")}}, y, within).biased,
              estimate_mmd(*backend, {}, {1, {0.1, 1e9, 1e9}}, y, within).biased, 1e-12);
}

TEST(Mmd, Lorenz63HasItsKnownBaseline) {
  const Config settings = shipped_settings("lorenz63", {"evaluate.mmd_points=1000"});
  const Executor executor(2);
  const Truth truth =
      Truth::compute(System(settings.system), settings, *make_cpu_backend(executor), executor);
  EXPECT_TRUE(truth.chaotic);
  EXPECT_NEAR(truth.prepared.number("mmd_baseline") / (5 * 1.30e-3), 1, 0.2);
}

TEST(Sinkhorn, OfAShiftIsItsSquare) {
  const Points x = Trial({2}, "vanilla", 1).data;
  Points shifted = x;
  for (std::size_t i = 0; i < x.size(); ++i) shifted[i][0] += 30;
  EXPECT_NEAR(sinkhorn_divergence(x, shifted, {}, Executor()), 900, 0.01);
}

}  // namespace
}  // namespace nearflow
