#include "fit/verdict.hpp"

#include <numbers>

#include "support/helpers.hpp"

namespace nearflow {
namespace {

/// A sine with a period of 20 rows.
Recording sine(int count, double noise) {
  Measurements measured;
  measured.samples.series =
      Series::of_equal_runs(Points::zeros(count, 1), count).with_noise(noise, {0, Purpose::kNoise});
  for (int row = 0; row < count; ++row) {
    measured.samples.series.points[row][0] += std::sin(std::numbers::pi * row / 10);
    measured.samples.rows.push_back(row);
    measured.samples.times.push_back(row);
    measured.files.push_back(0);
  }
  measured.columns = {"x"};
  return describe_rows(measured, {});
}

Candidate with_skill(const std::string& kind, double skill) {
  Candidate candidate;
  candidate.kind = candidate.description = kind;
  candidate.score.gains = {5, std::vector(5 * 24UL, skill / 5)};
  return candidate;
}

/// The exponent and its error are for each cycle, and the model's skill is ten.
Verdict verdict_on(double exponent, double error, Candidate rival, int cycles = 300) {
  const Recording rows = sine(20 * cycles, 0.01);
  std::vector<Candidate> all{std::move(rival), with_skill("map", 10)};
  all[1].exponents = {exponent / 20};
  all[1].errors = {error / 20};
  const FitPlan plan;
  const FitSettings settings;
  return judge(Problem(rows, plan, settings), all, &all[1]);
}

TEST(Verdict, EquationsThatAreOutdoneByFarDoNotLeaveOnlyNoise) {
  const auto weighed = [](double skill) {
    std::vector<Candidate> all{with_skill("terms", skill), with_skill("map", 10)};
    const auto found = std::make_shared<FoundEquations>();
    found->is_sum_of_terms = true;
    all[0].equations = found;
    all[0].leaves_only_noise = true;
    weigh_equations(all);
    return all[0];
  };
  EXPECT_TRUE(weighed(8).leaves_only_noise);
  EXPECT_TRUE(weighed(2).is_void());
  EXPECT_THAT(weighed(2).description, HasSubstr("'map' forecasts far better"));
}

TEST(Verdict, VagueChaosInManyDimensionsNeedsManyCycles) {
  const auto verdict = [](int cycles) {
    const Recording rows = sine(20 * cycles, 0.01);
    std::vector<Candidate> all{with_skill("linear", 2), with_skill("map", 10)};
    all[1].exponents = {0.05, 0, -0.02, -0.03, -0.1};
    all[1].errors.assign(5, 0.03);
    const FitPlan plan;
    const FitSettings settings;
    return judge(Problem(rows, plan, settings), all, &all[1]);
  };
  EXPECT_EQ(verdict(200).word, "chaotic");
  EXPECT_THAT(verdict(50).reason, HasSubstr("more dimensions"));
}

TEST(Verdict, ChaosNeedsItsIntervalAboveZero) {
  EXPECT_EQ(verdict_on(0.3, 0.23, with_skill("linear", 2)).word, "chaotic");
  EXPECT_THAT(verdict_on(0.3, 0.29, with_skill("linear", 2)).reason, HasSubstr("hardly larger"));
  const Verdict doubt = verdict_on(0.24, 0.29, with_skill("linear", 2));
  EXPECT_EQ(doubt.word, "undetermined");
  EXPECT_THAT(doubt.reason, HasSubstr("cannot be told from zero"));
  EXPECT_EQ(verdict_on(0, 0.01, with_skill("linear", 2)).word, "regular");
}

TEST(Verdict, ChaosNeedsMoreGrowthThanShearGivesInSoManyCycles) {
  EXPECT_EQ(verdict_on(0.2, 0.05, with_skill("linear", 2), 10).word, "undetermined");
  EXPECT_EQ(verdict_on(0.2, 0.05, with_skill("linear", 2), 100).word, "chaotic");
}

TEST(Verdict, ARivalThatSurvivesIsNamed) {
  EXPECT_THAT(verdict_on(0.3, 0.2, with_skill("linear", 8)).reason,
              HasSubstr("may as well be linear"));
  Candidate cycle = with_skill("cycle", 9.5);
  cycle.is_regular = true;
  const Verdict verdict = verdict_on(0.3, 0.01, cycle);
  EXPECT_EQ(verdict.word + " " + verdict.basis, "regular cycle");
}

TEST(Verdict, OfCandidatesThatTieTheSimplestIsBest) {
  const auto best = [](double skill) {
    const std::vector all{with_skill("cycle", skill), with_skill("map", 10)};
    return best_of(all, [](const Candidate& /*own*/) { return true; })->kind;
  };
  EXPECT_EQ(best(9.8), "cycle");
  EXPECT_EQ(best(9), "map");
}

}  // namespace
}  // namespace nearflow
