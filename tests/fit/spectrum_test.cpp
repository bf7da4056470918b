#include "fit/spectrum.hpp"

#include "support/helpers.hpp"

namespace nearflow {
namespace {

using testing::ElementsAre;

Candidate pooled(const std::vector<SpectrumFit>& fits) {
  Candidate candidate;
  pool_spectra(fits, 1, candidate);
  return candidate;
}

Candidate as_flow(std::vector<double> exponents, double error) {
  Candidate candidate;
  candidate.errors.assign(exponents.size(), error);
  candidate.exponents = std::move(exponents);
  obey_theorems({static_cast<int>(candidate.errors.size())}, candidate);
  return candidate;
}

TEST(Spectrum, ItsErrorHoldsTheFitsSpreadAndTheAveraging) {
  const Candidate both = pooled({{{{0.496}, {0.003}}, {0}, {}}, {{{0.504}, {0.003}}, {0}, {}}});
  EXPECT_NEAR(both.exponents[0], 0.5, 1e-12);
  EXPECT_NEAR(both.errors[0], 2 * std::hypot(0.004, 0.003), 1e-9);
}

TEST(Spectrum, AFreeRunSharpensItUnlessItIsOnAnotherAttractor) {
  const Spectrum along{{0.4}, {0.05}};
  EXPECT_LT(pooled({{along, {0}, {{0.42}, {0.001}}}}).errors[0], 0.05);
  const Candidate elsewhere = pooled({{along, {0}, {{0}, {0.001}}}});
  EXPECT_NEAR(elsewhere.exponents[0], 0.4, 0.01);
  EXPECT_NEAR(elsewhere.errors[0], 0.1, 0.01);
}

TEST(Spectrum, AFreeRunInAPeriodicWindowIsLeftOutIfFewAreAndTheDataIsSure) {
  const auto left = [](double error, const std::vector<double>& free) {
    std::vector<SpectrumFit> fits;
    fits.reserve(free.size());
    for (const double exponent : free) fits.push_back({{{0.4}, {error}}, {0}, {{exponent}, {0}}});
    leave_out_windows(fits);
    return std::ranges::count_if(fits, [](const auto& fit) { return !fit.free.exponents.empty(); });
  };
  EXPECT_EQ(left(0.05, {0.38, 0, 0.41}), 2);
  EXPECT_EQ(left(0.05, {0.38, 0}), 2);
  EXPECT_EQ(left(0.2, {0.38, 0, 0.41}), 3);
}

TEST(Theorems, AFlowInAPlaneIsNotChaotic) {
  const Candidate plane = as_flow({0.017, -0.02}, 0.004);
  EXPECT_THAT(plane.exponents, ElementsAre(0, -0.02));
  EXPECT_GT(plane.errors[0], 0.017);
}

TEST(Theorems, AFlowHasAZeroExponentUnlessItComesToRest) {
  EXPECT_THAT(as_flow({0.9, 0.01, -14}, 0.02).exponents, ElementsAre(0.9, 0, -14));
  EXPECT_THAT(as_flow({-0.01, -1, -2}, 0.02).exponents, ElementsAre(0, -1, -2));
  EXPECT_THAT(as_flow({-1, -1, -2}, 0.02).exponents, ElementsAre(-1, -1, -2));
}

TEST(Theorems, NoAttractorExpands) {
  EXPECT_THAT(as_flow({0.9, 0, -0.5}, 0.02).fault, HasSubstr("more than zero"));
  EXPECT_EQ(as_flow({0.9, 0, -0.9}, 0.02).fault, "");
}

TEST(Spectrum, ANegativeExponentIsDeterminedOnlyByFitsOfTheWholeState) {
  Candidate lorenz = as_flow({0.9, 0, -3.85}, 0.02);
  EXPECT_EQ(count_determined(lorenz, 1), 2);
  lorenz.has_whole_spectrum = true;
  EXPECT_EQ(count_determined(lorenz, 1), 3);
}

TEST(KaplanYorke, GivesLorenzsDimensionAndACycles) {
  EXPECT_NEAR(kaplan_yorke_dimension({0.905, 0, -14.571}), 2.062, 1e-3);
  EXPECT_EQ(kaplan_yorke_dimension({0, -1}), 1);
  EXPECT_TRUE(std::isnan(kaplan_yorke_dimension({1, 0, -0.5})));
}

}  // namespace
}  // namespace nearflow
