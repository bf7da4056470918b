#include "dynamics/expression.hpp"

#include <fmt/format.h>

#include "dynamics/linearise.hpp"
#include "metrics/spectrum.hpp"
#include "support/helpers.hpp"
#include "train/dataset.hpp"
// It needs GoogleTest before it.
#include <rapidcheck/gtest.h>

namespace nearflow {
namespace {

Linearisation evaluate(const std::string& text, double x, double y = 0) {
  const Expression parsed = parse_expression(text, {"x", "y"}, {{"a", 3}});
  return linearise(*make_expression_field({parsed, parsed}), {2, {x, y}}, Executor());
}
double value_at(const std::string& text, double x, double y = 0) {
  return evaluate(text, x, y).velocities[0][0];
}

TEST(Expression, FollowsTheUsualPrecedence) {
  for (const auto& [text, expected] :
       std::vector<std::pair<std::string, double>>{{"1 + 2*x", 5},
                                                   {"-x^2", -4},
                                                   {"x^a^2", 512},
                                                   {"x**-1", 0.5},
                                                   {"8/x/2", 2},
                                                   {"1 - x - a", -4},
                                                   {"2*-x", -4},
                                                   {"(1 + x)*a", 9},
                                                   {"1.5e1 + .5", 15.5},
                                                   {"max(x, a) - min(x, a)", 1},
                                                   {"cos(pi)", -1},
                                                   {"atan2(0, -x)", M_PI}}) {
    EXPECT_DOUBLE_EQ(value_at(text, 2), expected) << text;
  }
}

TEST(Expression, DifferentiatesEveryFunction) {
  std::vector<std::string> texts{"x^y",       "(-x)^3",      "(x - 1)^2",
                                 "x/y",       "atan2(x, y)", "min(x, y)",
                                 "max(x, y)", "abs(-x)",     "sqrt(a - 3) + x"};
  for (const MathFunction& function : math_functions())
    texts.push_back(fmt::format("{}(x*y)", function.name));
  for (const std::string& text : texts) {
    const std::vector<double> jacobian = evaluate(text, 0.4, 0.7).jacobians;
    EXPECT_NEAR(jacobian[0],
                (value_at(text, 0.4 + 1e-6, 0.7) - value_at(text, 0.4 - 1e-6, 0.7)) / 2e-6, 1e-8)
        << text;
    EXPECT_NEAR(jacobian[1],
                (value_at(text, 0.4, 0.7 + 1e-6) - value_at(text, 0.4, 0.7 - 1e-6)) / 2e-6, 1e-8)
        << text;
  }
}

TEST(Expression, ASplineIsTheCubicOfItsCoefficientsAndStraightBeyond) {
  // By Marsden's identity, k^3 - k at the knots k = -1, 0, ... gives x^3.
  const std::string cube = "spline(x, 0, 3, 0, 0, 0, 6, 24, 60)";
  for (const double x : {0.0, 0.3, 1.0, 2.6, 3.0}) EXPECT_NEAR(value_at(cube, x), x * x * x, 1e-12);
  EXPECT_NEAR(value_at(cube, 5), 27 + 2 * 27, 1e-12);
  EXPECT_NEAR(evaluate(cube, 2.6, 0).jacobians[0], 3 * 2.6 * 2.6, 1e-12);
}

TEST(Expression, WritesOutTheFunctionsOfASystem) {
  Equations system{{"x", "y"}, {"f(y, x + 1)*first(x, y)", "first(y, x)"}, {{"a", 3}}};
  system.functions = {"f(x, u) = a*x - u^2", "first(u, v) = u"};
  const Linearisation local = linearise(*system.field(), {2, {2, 5}}, Executor());
  EXPECT_EQ(local.velocities.values, (std::vector<double>{12, 5}));
  EXPECT_EQ(local.jacobians, (std::vector<double>{-6, 6, 0, 1}));
}

TEST(Expression, PointsAtTheMistake) {
  const std::string deep = std::string(100, '(') + "x" + std::string(100, ')');
  for (const auto& [text, position, cause] :
       std::vector<std::tuple<std::string, std::size_t, std::string>>{
           {"x + ", 4, "expected a number"},
           {"2x", 1, "write products with *"},
           {"sinn(x)", 0, "did you mean 'sin'"},
           {"(x + y", 6, "expected ')'"},
           {"x)", 1, "closes nothing"},
           {"x + z", 4, "neither a variable"},
           {"1e999", 0, "fits a double"},
           {"min(x)", 5, "expected ','"},
           {"", 0, "expected"},
           {deep, 64, "nests at most"},
           {std::string(100, '-'), 64, "nests at most"},
           {std::string(4001, ' '), 0, "at most 4000"}}) {
    try {
      value_at(text, 1);
      ADD_FAILURE() << text;
    } catch (const ExpressionError& error) {
      EXPECT_EQ(error.position, position) << text;
      EXPECT_THAT(error.what(), HasSubstr(cause));
    }
  }
}

/// A random formula with no more brackets than precedence needs, and its value at x = 0.7.
struct Formula {
  std::string text;
  double value;
  int binding;

  std::string within(int needed) const { return binding < needed ? "(" + text + ")" : text; }
};

Formula random_formula(int depth) {
  const int kind =
      depth == 0 ? *rc::gen::inRange(0, 2) : *rc::gen::resize(100, rc::gen::inRange(0, 9));
  if (kind == 0) return {"x", 0.7, 4};
  if (kind == 1) {
    const double number = *rc::gen::inRange(1, 50) / 8.0;
    return {fmt::format("{}", number), number, 4};
  }
  const Formula a = random_formula(depth - 1);
  if (kind == 2) return {"-" + a.within(2), -a.value, 2};
  if (kind == 3) return {"tanh( " + a.text + ")", std::tanh(a.value), 4};
  if (kind == 4) return {a.within(4) + "^2", a.value * a.value, 3};
  const Formula b = random_formula(depth - 1);
  if (kind == 5) return {a.text + " + " + b.within(1), a.value + b.value, 0};
  if (kind == 6) return {a.text + "-" + b.within(1), a.value - b.value, 0};
  if (kind == 7 || b.value == 0) return {a.within(1) + "*" + b.within(2), a.value * b.value, 1};
  return {a.within(1) + " / " + b.within(2), a.value / b.value, 1};
}

RC_GTEST_PROP(Expression, ReadsBackAnyFormula, ()) {
  const Formula formula = random_formula(5);
  RC_ASSERT(value_at(formula.text, 0.7) == formula.value);
}

RC_GTEST_PROP(Expression, AnyTextIsReadOrRefusedAtAPlaceInIt, ()) {
  const auto text = *rc::gen::container<std::string>(rc::gen::oneOf(
      rc::gen::elementOf(std::string("xya1.e+-*/^(), sin")), rc::gen::arbitrary<char>()));
  try {
    RC_ASSERT(evaluate(text, 1).jacobians.size() == 4U);
  } catch (const ExpressionError& error) {
    RC_ASSERT(error.position <= text.size());
  }
}

TEST(Equations, Lorenz63MatchesTheBuiltInOne) {
  const Config settings = shipped_settings(NEARFLOW_FIXTURES "/lorenz63_equations.toml");
  const System written(settings.system);
  const System compiled(shipped_settings("lorenz63").system);
  const Executor executor(2);
  const Points states = compiled.sample_attractor(50, {0, Purpose::kSelfCheck}, executor);
  const Linearisation actual = linearise(written.field(), states, executor);
  const Linearisation expected = linearise(compiled.field(), states, executor);
  EXPECT_LT(relative_error(actual.velocities.values, expected.velocities.values), 1e-15);
  EXPECT_LT(relative_error(actual.jacobians, expected.jacobians), 1e-15);
  EXPECT_THAT(
      measure_spectrum(written.field(), states, settings, 0.76, 1e30, executor).exponents,
      testing::Pointwise(
          testing::DoubleNear(0.02),
          measure_spectrum(compiled.field(), states, settings, 0.76, 1e30, executor).exponents));
}

TEST(Equations, ASystemWithoutAnAttractorToLearnIsRefused) {
  const TemporaryFolder folder;
  for (const auto& [equations, cause] :
       std::vector<std::pair<std::string, std::string>>{{"'x^2 + 1', 'x'", "escapes"},
                                                        {"'x', 'y'", "escapes"},
                                                        {"'log(x)', '1'", "escapes"},
                                                        {"'1', '0.1*x'", "escapes"},
                                                        {"'y', '-x - 0.3*y'", "settles on a point"},
                                                        {"'2 - x', 'x - y'", "settles on a point"},
                                                        {"'0', '0'", "settles on a point"}}) {
    for (const std::string timescale : {"'auto'", "2"}) {
      const Config settings = shipped_settings(folder.write(
          "s.toml",
          fmt::format("variables=['x','y']\nequations=[{}]\ntimescale={}", equations, timescale)));
      EXPECT_THAT(message_of<SettingError>([&] { dataset_of(settings, Executor()); }),
                  HasSubstr(cause))
          << equations;
    }
  }
}

}  // namespace
}  // namespace nearflow
