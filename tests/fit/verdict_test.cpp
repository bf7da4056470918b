#include "fit/verdict.hpp"

#include <numbers>

#include "fit/contest.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

Candidate with_skill(const std::string& kind, double skill) {
  Candidate candidate;
  candidate.kind = candidate.description = kind;
  candidate.role = kind == "linear" ? Role::kNull : (kind == "cycle" ? Role::kRival : Role::kModel);
  candidate.score.gains = {5, std::vector(5 * 24UL, skill / 5)};
  return candidate;
}

/// Time is in time scales, and the model's skill is ten.
Evidence evidence_of(double exponent, double error, const Assessment& rival, double cycles = 300) {
  Evidence evidence{{rival, with_skill("map", 10)}, 1, cycles, cycles, cycles > 25};
  evidence.candidates[1].exponents = {exponent};
  evidence.candidates[1].errors = {error};
  return evidence;
}

Verdict verdict_on(double exponent, double error, const Assessment& rival, double cycles = 300) {
  return judge(evidence_of(exponent, error, rival, cycles));
}

TEST(Verdict, EquationsThatAreOutdoneByFarDoNotLeaveOnlyNoise) {
  const auto weighed = [](double skill) {
    std::vector<Candidate> all{with_skill("terms", skill), with_skill("map", 10)};
    const auto found = std::make_shared<FoundEquations>();
    found->is_sum_of_terms = true;
    all[0].equations = found;
    all[0].analyse = [](const auto& /*pasts*/, bool /*uncertain*/) {
      return std::vector<AnalysisState>();
    };
    all[0].leaves_only_noise = true;
    weigh_equations(all);
    return all[0];
  };
  EXPECT_TRUE(weighed(8).leaves_only_noise);
  EXPECT_TRUE(weighed(2).is_void);
  EXPECT_THAT(weighed(2).description, HasSubstr("'map' forecasts far better"));
}

TEST(Verdict, VagueChaosInManyDimensionsNeedsManyCycles) {
  const auto verdict = [](int cycles) {
    Evidence evidence = evidence_of(0, 0, with_skill("linear", 2), cycles);
    evidence.candidates[1].exponents = {1, 0, -0.4, -0.6 + 1e-9, -2};
    evidence.candidates[1].errors.assign(5, 0.6);
    return judge(evidence);
  };
  EXPECT_STREQ(verdict(200).word(), "chaotic");
  EXPECT_THAT(verdict(50).reason, HasSubstr("more dimensions"));
}

TEST(Verdict, ChaosNeedsItsIntervalAboveZero) {
  EXPECT_STREQ(verdict_on(0.3, 0.23, with_skill("linear", 2)).word(), "chaotic");
  EXPECT_THAT(verdict_on(0.3, 0.29, with_skill("linear", 2)).reason, HasSubstr("hardly larger"));
  const Verdict doubt = verdict_on(0.24, 0.29, with_skill("linear", 2));
  EXPECT_STREQ(doubt.word(), "undetermined");
  EXPECT_THAT(doubt.reason, HasSubstr("cannot be told from zero"));
  EXPECT_STREQ(verdict_on(0, 0.01, with_skill("linear", 2)).word(), "regular");
}

TEST(Verdict, ChaosNeedsMoreGrowthThanShearGivesInSoManyCycles) {
  EXPECT_STREQ(verdict_on(0.2, 0.05, with_skill("linear", 2), 10).word(), "undetermined");
  EXPECT_STREQ(verdict_on(0.2, 0.05, with_skill("linear", 2), 100).word(), "chaotic");
}

TEST(Verdict, ARivalThatSurvivesIsNamed) {
  EXPECT_THAT(verdict_on(0.3, 0.2, with_skill("linear", 8)).reason,
              HasSubstr("may as well be linear"));
  Candidate cycle = with_skill("cycle", 9.5);
  cycle.is_regular = true;
  const Verdict verdict = verdict_on(0.3, 0.01, cycle);
  EXPECT_EQ(verdict.word() + (" " + verdict.basis), "regular cycle");
}

TEST(Verdict, ADriftOfTheRecordingUndoesChaosButNotACycleThatDescribesIt) {
  Candidate cycle = with_skill("cycle", 9.5);
  cycle.is_regular = true;
  Evidence chaos = evidence_of(0.3, 0.1, with_skill("linear", 2));
  Evidence regular = evidence_of(0.3, 0.1, cycle);
  chaos.change = regular.change = {"x decays", true};
  EXPECT_EQ(judge(chaos).reason, "x decays, so the system is on no attractor");
  EXPECT_EQ(judge(regular).motion, Motion::kRegular);
  chaos.change = {"x jumps", false};
  EXPECT_EQ(judge(chaos).motion, Motion::kChaotic);
  EXPECT_THAT(judge(chaos).warning, HasSubstr("x jumps"));
}

TEST(Verdict, HoldsForRunsThatDifferOnlyIfEachOfThemAgrees) {
  Evidence evidence = evidence_of(0.3, 0.1, with_skill("linear", 2));
  evidence.parts = {Motion::kChaotic, Motion::kChaotic};
  EXPECT_EQ(judge(evidence).motion, Motion::kChaotic);
  evidence.parts = {Motion::kRegular, Motion::kChaotic, Motion::kRegular};
  EXPECT_THAT(judge(evidence).reason, HasSubstr("1 chaotic, 2 regular"));
}

TEST(Verdict, UnderProcessNoiseNeedsTheDriftAloneToBeChaotic) {
  Evidence evidence = evidence_of(0.3, 0.1, with_skill("linear", 9));
  Assessment& model = evidence.candidates[1];
  model.is_noise_driven = true;
  model.drift = {0.3, 0.1};
  EXPECT_EQ(judge(evidence).motion, Motion::kChaotic);
  model.drift = {-0.2, 0.1};
  EXPECT_THAT(judge(evidence).reason, HasSubstr("causes its chaos"));
  model.exponents = {-0.2};
  EXPECT_EQ(judge(evidence).motion, Motion::kRegular);
}

TEST(Verdict, RestsOnNoModelWithAFault) {
  Evidence evidence = evidence_of(0.3, 0.1, with_skill("linear", 2));
  evidence.candidates[1].fault = "its free runs escape";
  EXPECT_EQ(judge(evidence).motion, Motion::kUndetermined);
  EXPECT_EQ(judge(evidence).reason, "its free runs escape");
}

TEST(Verdict, OfCandidatesThatTieTheSimplestIsBest) {
  const auto best = [](double skill) {
    const Evidence all{{with_skill("cycle", skill), with_skill("map", 10)}};
    return all.best([](const Assessment& /*own*/) { return true; })->kind;
  };
  EXPECT_EQ(best(9.8), "cycle");
  EXPECT_EQ(best(9), "map");
}

TEST(Verdict, PlainlyBetterFreeRunsComeBeforeSkill) {
  const auto best = [](double gain) {
    Evidence all{{with_skill("state_space", 5), with_skill("map", 10)}};
    all.candidates[0].score.of_free_runs = gain;
    all.candidates[1].score.of_free_runs = 1;
    return all.model()->kind;
  };
  EXPECT_EQ(best(1.1), "map");
  EXPECT_EQ(best(1.5), "state_space");
}

}  // namespace
}  // namespace nearflow
