#include "estimation/field_defects.hpp"

#include <Eigen/Dense>

#include "discovery/terms_law.hpp"
#include "dynamics/linearise.hpp"
#include "estimation/likelihood.hpp"
#include "support/helpers.hpp"

namespace nearflow {
namespace {

/// Two variables and an input, with offsets and unequal sizes, in two runs.
struct FewTerms {
  explicit FewTerms(bool is_map) { grid.is_map = is_map; }

  Eigen::VectorXd draw(Eigen::Index size) {
    return Eigen::VectorXd::NullaryExpr(size, [&] { return random.normal(); });
  }
  LinearisedField at(const Eigen::VectorXd& own) const { return {field, own, grid, states}; }

  Random random{0, Purpose::kWeights};
  Series states =
      Series::of_equal_runs(Points::zeros(60, 3), 30).with_noise(1, {0, Purpose::kNoise});
  Observations grid{states, {{1, -2, 0}, {0.5, 2, 1}}, 0.05};
  TermLibrary library{
      {"x", "y", "u"}, {2, {"sin(x*y)"}}, in_own_units(states.points, grid.scaling)};
  TermsLaw field{library, 2, {{0, 1}, {0, 5}, {0, library.allowed() - 1}, {1, 0}, {1, 8}}};
  Eigen::VectorXd weights = draw(5);
};

TEST(FieldDefects, HaveTheDerivativesOfFiniteDifferences) {
  constexpr double kNudge = 1e-6;
  for (const bool is_map : {false, true}) {
    FewTerms p(is_map);
    const LinearisedField local = p.at(p.weights);
    const auto rows = static_cast<int>(local.defects.values.size());
    ASSERT_EQ(rows, 2 * 2 * 29);
    const Eigen::VectorXd along = p.draw(5);
    const Eigen::VectorXd change = (p.at(p.weights + kNudge * along).defects.values -
                                    p.at(p.weights - kNudge * along).defects.values) /
                                   (2 * kNudge);
    const auto directions = static_cast<int>(p.field.basis.rows());
    RowMatrix jacobian = RowMatrix::Zero(rows, directions);
    local.weight_jacobian({0, rows}, jacobian.data(), directions);
    EXPECT_LT((jacobian * p.field.basis * along - change).norm(), 1e-6 * change.norm());

    Eigen::VectorXd move = p.draw(180);
    for (int input = 2; input < 180; input += 3) move(input) = 0;
    Eigen::VectorXd::Map(p.states.points.values.data(), 180) += kNudge * move;
    const Eigen::VectorXd moved = (p.at(p.weights).defects.values - local.defects.values) / kNudge;
    EXPECT_LT((moved - local.defects.times(move)).norm(), 1e-4 * moved.norm());
  }
}

TEST(FieldDefects, OfFormsHaveTheDerivativesOfFiniteDifferences) {
  constexpr double kNudge = 1e-6;
  FewTerms p(false);
  const auto form = std::make_shared<Form>(
      Form({"x/(k+x^2)", "sin(n*y)/k"}, p.library.names, {{"k"}, {"n"}}, {}));
  const UsedForm used{
      form, Eigen::Vector2d(2, 0.7), {{0, 0, 1}, {1, 1, -1}}, Eigen::Vector2d(3, -1)};
  const TermsLaw field(p.library, 2, {{0, 1}}, {used});
  const Eigen::VectorXd weights{{0.5, 3, -1, 2, 0.7}};
  const auto defects = [&](const Eigen::VectorXd& own) {
    return LinearisedField(field, own, p.grid, p.states).defects.values;
  };
  const LinearisedField local(field, weights, p.grid, p.states);
  RowMatrix jacobian = RowMatrix::Zero(local.defects.values.size(), 5);
  local.weight_jacobian({0, static_cast<int>(jacobian.rows())}, jacobian.data(), 5);
  for (int k = 0; k < 5; ++k) {
    const Eigen::VectorXd along = Eigen::VectorXd::Unit(5, k);
    const Eigen::VectorXd change =
        (defects(weights + kNudge * along) - defects(weights - kNudge * along)) / (2 * kNudge);
    EXPECT_LT((jacobian * field.basis * along - change).norm(), 1e-6 * change.norm()) << k;
    if (k != 1) continue;
    const Eigen::MatrixXd term =
        form->evaluate(used.terms[0], used.constants, local.points(), false);
    Eigen::VectorXd effect = Eigen::VectorXd::Zero(change.size());
    local.effects(term, 0, effect.data(), 1);
    EXPECT_LT((effect - change).norm(), 1e-6 * change.norm());
  }
  Eigen::VectorXd move = p.draw(180);
  for (int input = 2; input < 180; input += 3) move(input) = 0;
  Eigen::VectorXd::Map(p.states.points.values.data(), 180) += kNudge * move;
  const Eigen::VectorXd moved = (defects(weights) - local.defects.values) / kNudge;
  EXPECT_LT((moved - local.defects.times(move)).norm(), 1e-4 * moved.norm());
}

TEST(FieldDefects, OfAMapWithLagsAreThoseOfItsRecurrence) {
  FewTerms p(true);
  p.grid.lags = 2;
  const TermLibrary library(
      {"x1", "y1", "u1", "x", "y", "u"}, {2},
      in_own_units(windows_of(p.states.points, 2), p.grid.scaling_of_window()), {.recent = 3});
  ASSERT_EQ(library.size(), 1 + 6 + 6);
  ASSERT_EQ(library[2].name + " " + library[9].name, "y1 x*u");
  const TermsLaw field(library, 2, {{0, 2}, {1, 9}});
  const Eigen::Vector2d weights(0.7, -0.2);
  const Defects a = LinearisedField(field, weights, p.grid, p.states).defects;
  ASSERT_EQ(a.values.size(), 2 * 2 * 28);
  const Points own = p.grid.scaling.restore(p.states.points);
  EXPECT_NEAR(a.values(0), (own[2][0] - 0.7 * own[0][1]) / 0.5, 1e-12);
  EXPECT_NEAR(a.values(1), (own[2][1] + 0.2 * own[1][0] * own[1][2]) / 2, 1e-12);
  const Eigen::VectorXd move = p.draw(180);
  Eigen::VectorXd::Map(p.states.points.values.data(), 180) += 1e-6 * move;
  const Eigen::VectorXd moved =
      (LinearisedField(field, weights, p.grid, p.states).defects.values - a.values) / 1e-6;
  EXPECT_LT((moved - a.times(move)).norm(), 1e-4 * moved.norm());
}

TEST(Posterior, GivesEachOutputsProcessNoiseTheRatioOfDenseAlgebra) {
  FewTerms p(false);
  const LinearisedField local = p.at(p.weights);
  const Defects& a = local.defects;
  const Likelihood likelihood(local, p.states, p.states, {{0.1, 0.3}, {0.2, 0.7}});
  const Eigen::MatrixXd sums = Posterior(a, likelihood).noise_sums(a, likelihood, 2);
  const Eigen::VectorXd multipliers = likelihood.factor.solve(likelihood.residuals);
  for (int output = 0; output < 2; ++output) {
    double explained = 0;
    double expected = 0;
    for (Eigen::Index i = output; i < multipliers.size(); i += 2) {
      explained += multipliers(i) * multipliers(i);
      expected += likelihood.factor.solve(Eigen::VectorXd::Unit(multipliers.size(), i))(i);
    }
    EXPECT_NEAR(sums(2, output) / sums(3, output), explained / expected,
                1e-9 * explained / expected);
  }
}

TEST(Builtins, HaveEquationsThatAgreeWithTheirCompiledFields) {
  for (const Builtin& builtin : builtins()) {
    SystemSettings settings;
    settings.builtin = builtin.name;
    settings.dimension = builtin.least_dimension + (builtin.variables.empty() ? 2 : 0);
    settings.initial_mean = settings.initial_std = {1};
    const System system(settings);
    const Points states = Series::of_equal_runs(Points::zeros(5, system.dimension()), 5)
                              .with_noise(3, {0, Purpose::kNoise})
                              .points;
    EXPECT_LT(relative_error(velocities(*system.settings().field(), states).values,
                             velocities(system.field(), states).values),
              1e-14)
        << builtin.name;
  }
}

}  // namespace
}  // namespace nearflow
