#include "core/statistics.hpp"
#include "estimation/smoother.hpp"
#include "signal/smoothing.hpp"
#include "support/helpers.hpp"
#include "support/thread_team.hpp"
#include "train/trainer.hpp"

namespace nearflow {
namespace {

double rms_distance(const Points& a, const Points& b) {
  return std::sqrt(squared_distance(a.values, b.values) / static_cast<double>(a.values.size()));
}

TEST(LocalSmoothing, KeepsAQuarticAndMeasuresTheNoiseOnIt) {
  Series clean{{1, {}}, {{0, 3}, {3, 4000}}};
  for (int i = 0; i < 4003; ++i)
    clean.points.values.push_back(i < 3 ? 50 : std::pow(i / 1000.0 - 2, 4));
  EXPECT_LT(rms_distance(smooth_locally(clean).points, clean.points), 1e-10);
  const Smoothed smoothed = smooth_locally(clean.with_noise(0.1, {0, Purpose::kNoise}));
  EXPECT_NEAR(smoothed.noise[0], 0.1, 0.004);
  EXPECT_LT(rms_distance(smoothed.points, clean.points), 0.03);
}

/// A long run, so that it is smoothed in several pieces, in the system's own units.
struct NoisyRun {
  explicit NoisyRun(const std::string& name)
      : system(shipped_settings(name).system),
        clean(system.trajectories(
            system.sample_attractor(1, {0, Purpose::kInitialStates}, Executor()), 4499, 0.01,
            Executor())),
        data(Series::of_equal_runs(clean, 4500).with_noise(0.5, {0, Purpose::kNoise})) {}

  Shadow smoothed(const SmootherSpec& spec, const Team& team = Team::alone()) const {
    Shadow shadow = first_shadow(data);
    for (double& noise : shadow.noise.measurement) noise *= 2;
    for (int round = 0; round < 8; ++round)
      shadow = refine(shadow, system.field(), data, spec, team, Executor());
    return shadow;
  }

  System system;
  Points clean;
  Series data;
};

TEST(Smoother, RecoversTheOrbitAndTheNoiseFromTheTrueField) {
  for (const char* name : {"lorenz63", "chen", "lorenz96"}) {
    const NoisyRun run(name);
    const Shadow shadow = run.smoothed({0.01, 300});
    EXPECT_LT(rms_distance(shadow.states, run.clean), 0.07) << name;
    for (const double noise : shadow.noise.measurement) EXPECT_NEAR(noise, 0.5, 0.02) << name;
  }
}

TEST(Smoother, TrustsAWrongFieldLess) {
  const NoisyRun run("lorenz63");
  // As if the field were a fifth too fast.
  const Shadow shadow = run.smoothed({0.012, 300});
  EXPECT_GT(mean(shadow.noise.process), 10 * mean(run.smoothed({0.01, 300}).noise.process));
  EXPECT_LT(rms_distance(shadow.states, run.clean), 0.35);
}

TEST(Smoother, EstimatesAHiddenVariableAndBridgesMissingValues) {
  const NoisyRun run("lorenz63");
  Series seen = run.data;
  Shadow shadow = first_shadow(run.data);
  for (int i = 0; i < 4500; ++i) {
    seen.points[i][1] = NAN;
    if (i % 50 < 5) seen.points[i][0] = NAN;
    shadow.states[i][1] = shadow.states[i][0];
  }
  ASSERT_GT(rms_distance(shadow.states, run.clean), 2);
  for (int round = 0; round < 12; ++round)
    shadow = refine(shadow, run.system.field(), seen, {0.01, 300}, Team::alone(), Executor());
  EXPECT_LT(rms_distance(shadow.states, run.clean), 0.12);
  for (const int c : {0, 2}) EXPECT_NEAR(shadow.noise.measurement[c], 0.5, 0.02);
}

TEST(Smoother, SaysWhenItMeetsANumberThatIsNotFinite) {
  const NoisyRun run("lorenz63");
  EXPECT_EQ(run.smoothed({0.01}).remark(), "");
  const Shadow shadow = run.smoothed({1e200});
  EXPECT_THAT(shadow.remark(), HasSubstr("not finite in 8 round(s)"));
  EXPECT_EQ(shadow.states.values, first_shadow(run.data).states.values);
}

TEST(Smoother, ATeamGetsTheBitsOfOneRank) {
  const NoisyRun run("lorenz63");
  const SmootherSpec spec{0.01, 30, 1};
  const Shadow alone = run.smoothed(spec);
  ThreadTeam::run(2, [&](const Team& team) {
    EXPECT_EQ(run.smoothed(spec, team).states.values, alone.states.values);
  });
}

TEST(Soap, DescendsAValleyThatLiesAcrossTheAxesFaster) {
  const NetworkShape shape{4, 4, 1};
  // Steep where a row of the first weights has a sum, and shallow elsewhere.
  const auto distance_after = [&](bool turned) {
    std::vector<double> x = random_network(shape, 0).parameters;
    AdaBelief optimiser(x.size());
    Soap soap;
    Random random(0, Purpose::kSelfCheck);
    for (int step = 0; step < 400; ++step) {
      std::vector<double> gradient = x;
      for (int row = 0; row < 16; row += 4) {
        const double sum = 100 * (x[row] + x[row + 1] + x[row + 2] + x[row + 3] + random.normal());
        for (int i = row; i < row + 4; ++i) gradient[i] += sum;
      }
      const AdaBelief::Constants constants{0.9, 0.95};
      const auto direction = turned ? soap.direction(shape, gradient, optimiser, constants)
                                    : optimiser.direction(gradient, constants);
      for (std::size_t i = 0; i < x.size(); ++i) x[i] -= 0.01 * direction[i];
    }
    return std::abs(x[0] - x[1]) + std::abs(x[5] - x[6]) + std::abs(x[10] - x[11]);
  };
  EXPECT_LT(distance_after(true), distance_after(false) / 5);
}

}  // namespace
}  // namespace nearflow
