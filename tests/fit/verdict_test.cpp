#include "fit/verdict.hpp"

#include "support/helpers.hpp"

namespace nearflow {
namespace {

struct Judged : Verdict, Estimates {};

Judged judged(const std::vector<Member>& members, double horizon) {
  const Estimates spectrum = spectrum_of(members, false);
  return {judge_free_runs(members, spectrum, {{}, horizon, false}, false), spectrum};
}

Judged verdict_on(const std::vector<double>& largest, double horizon,
                  const std::vector<int>& faulty = {}) {
  std::vector<Member> members(largest.size());
  for (std::size_t i = 0; i < largest.size(); ++i)
    members[i].spectrum = {{largest[i], -5}, {0.003, 0.003}};
  for (const int index : faulty) members[index].fault = "the model's free run escapes";
  return judged(members, horizon);
}

TEST(Verdict, ItsErrorCoversRefittingAndAveraging) {
  const Judged verdict = verdict_on({0.5, 0.496, 0.504}, 3);
  EXPECT_EQ(verdict.word, "chaotic");
  EXPECT_EQ(verdict.exponents[0], 0.5);
  EXPECT_NEAR(verdict.errors[0], 2 * 0.005, 1e-12);
  EXPECT_NEAR(verdict.errors[1], 2 * 0.003, 1e-12);
}

TEST(Verdict, LeansOnTheDataWhereFreeRunsScatter) {
  std::vector<Member> members(3);
  for (int i = 0; i < 3; ++i) {
    members[i].spectrum = {{0.2 + 0.1 * i, 0.001}, {0, 0.001}};
    members[i].spectrum_along_data = {{0.4, 0}, {0.05, 0}};
  }
  const Judged verdict = judged(members, 3);
  EXPECT_NEAR(verdict.exponents[0], 0.2 * 0.3 + 0.8 * 0.4, 1e-12);
  EXPECT_GT(verdict.errors[0], 2 * 0.05);
  EXPECT_EQ(verdict.exponents[1], 0.001);
}

TEST(Verdict, IsUndeterminedWithItsReason) {
  for (const auto& [verdict, reason] : {
           std::pair(verdict_on({0.5, 0.5, 0.5}, 3, {0}), "free run escapes"),
           {verdict_on({0.5, 0.5, 0.5}, 3, {1, 2}), "in 2 of 2 refits"},
           {verdict_on({0.5, 0.5, 0.5}, 0.2), "cannot predict"},
           {verdict_on({0.2, 0, 0.4}, 3), "cannot be told from zero"},
           {verdict_on({0, 0, 0}, 1), "does not predict held-out data for long"},
       }) {
    EXPECT_EQ(verdict.word, "undetermined");
    EXPECT_THAT(verdict.reason, HasSubstr(reason));
  }
  EXPECT_EQ(verdict_on({0, 0.001, 0}, 5).word, "regular");
}

TEST(KaplanYorke, GivesLorenzsDimension) {
  EXPECT_NEAR(kaplan_yorke_dimension({0.905, 0, -14.571}), 2.062, 1e-3);
  EXPECT_TRUE(std::isnan(kaplan_yorke_dimension({1, 0, -0.5})));
}

}  // namespace
}  // namespace nearflow
