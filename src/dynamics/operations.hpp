// The rule of each operation with its derivatives, and common subexpression elimination.
#pragma once

#include <bit>
#include <cmath>
#include <cstdint>
#include <map>

#include "dynamics/expression.hpp"

namespace nearflow {

struct Partials {
  double value, by_left, by_right;
};

inline double power(double base, double exponent) {
  if (exponent == 1) return base;
  if (exponent == 2) return base * base;
  return exponent == 3 ? base * base * base : std::pow(base, exponent);
}

/// Calls each(rule), where rule(left, right) gives the step's Partials.
template <bool kDerivatives, class Each>
[[gnu::always_inline]] inline void with_rule(const Operation& step, bool right_varies,
                                             const Each& each) {
  using X = double;
  switch (step.kind) {
    case Operation::Kind::kAdd:
      return each([](X a, X b) { return Partials{a + b, 1, 1}; });
    case Operation::Kind::kSubtract:
      return each([](X a, X b) { return Partials{a - b, 1, -1}; });
    case Operation::Kind::kMultiply:
      return each([](X a, X b) { return Partials{a * b, b, a}; });
    case Operation::Kind::kDivide:
      return each([](X a, X b) { return Partials{a / b, 1 / b, -a / b / b}; });
    case Operation::Kind::kMinimum:
      return each([](X a, X b) { return a < b ? Partials{a, 1, 0} : Partials{b, 0, 1}; });
    case Operation::Kind::kMaximum:
      return each([](X a, X b) { return a > b ? Partials{a, 1, 0} : Partials{b, 0, 1}; });
    case Operation::Kind::kAngle:
      return each([](X y, X x) {
        return Partials{std::atan2(y, x), x / (x * x + y * y), -y / (x * x + y * y)};
      });
    case Operation::Kind::kBasis:
      return each([&](X place, X intervals) {
        const auto [value, slope] = b_spline(place, intervals, step.constant);
        return Partials{value, slope, 0};
      });
    case Operation::Kind::kPower:
      return each([&](X a, X b) {
        const double value = power(a, b);
        if (!kDerivatives) return Partials{value, 0, 0};
        return Partials{value, b == 0 ? 0 : b * power(a, b - 1),
                        value == 0 || !right_varies ? 0 : value * std::log(a)};
      });
    default:
      return each([&](X a, X) {
        const double value = step.function->value(a);
        return Partials{value, kDerivatives ? step.function->derivative(a, value) : 0, 0};
      });
  }
}

/// An operand that does not change adds nothing, even where its derivative is not finite, as the
/// exponent's is in x^2 at negative x.
inline double chain(double derivative, double change) {
  return change == 0 ? 0 : derivative * change;
}

/// Several expressions as one, which does no step twice and none that only has constants.
class Program {
 public:
  /// Returns the step that has its result.
  int add(const Expression& expression) {
    std::vector<Operation> own;
    for (Operation step : expression) {
      if (step.kind != Operation::Kind::kConstant && step.kind != Operation::Kind::kVariable) {
        const Operation left = own[step.left];
        const Operation right = own[step.right];
        if (left.kind == Operation::Kind::kConstant && right.kind == Operation::Kind::kConstant) {
          double value = 0;
          with_rule<false>(step, false, [&](const auto& rule) {
            value = rule(left.constant, right.constant).value;
          });
          step = {Operation::Kind::kConstant, 0, 0, value};
        } else {
          step.left = place_of(left);
          step.right = place_of(right);
        }
      }
      own.push_back(step);
    }
    return place_of(own.back());
  }

  Expression steps;

 private:
  int place_of(const Operation& step) {
    const auto [found, is_new] =
        places_.try_emplace({step.kind, step.left, step.right,
                             std::bit_cast<std::uint64_t>(step.constant), step.function},
                            static_cast<int>(steps.size()));
    if (is_new) steps.push_back(step);
    return found->second;
  }

  std::map<std::tuple<Operation::Kind, int, int, std::uint64_t, const MathFunction*>, int> places_;
};

}  // namespace nearflow
