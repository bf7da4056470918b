// Evaluates expressions, with automatic differentiation in forward and reverse mode.
#include <algorithm>
#include <array>
#include <cmath>

#include "dynamics/expression.hpp"
#include "dynamics/operations.hpp"

namespace nearflow {
namespace {

using Kind = Operation::Kind;
using Lanes = std::array<double, kBlock>;

/// A step's value, its derivatives in its two operands, and its change along a tangent.
struct Slot {
  Lanes value = {}, by_left = {}, by_right = {}, change = {};
};

template <bool kDerivatives>
void run_step(const Operation& step, const Slot& left, const Slot& right, bool right_varies,
              int lanes, Slot& out) {
  const auto each = [&](const auto& rule) {
    for (int lane = 0; lane < lanes; ++lane) {
      const Partials result = rule(left.value[lane], right.value[lane]);
      out.value[lane] = result.value;
      if constexpr (kDerivatives) {
        out.by_left[lane] = result.by_left;
        out.by_right[lane] = result.by_right;
      }
    }
  };
  with_rule<kDerivatives>(step, right_varies, each);
}

/// `lanes_of` gives a variable's values.
template <class Lookup>
void run(const Expression& steps, const Lookup& lanes_of, bool derivatives, int lanes,
         Slot* slots) {
  for (std::size_t i = 0; i < steps.size(); ++i) {
    const Operation& step = steps[i];
    if (step.kind == Kind::kConstant) {
      slots[i].value.fill(step.constant);
    } else if (step.kind == Kind::kVariable) {
      std::copy_n(lanes_of(step.left), lanes, slots[i].value.begin());
    } else {
      (derivatives ? run_step<true> : run_step<false>)(step, slots[step.left], slots[step.right],
                                                       steps[step.right].kind != Kind::kConstant,
                                                       lanes, slots[i]);
    }
  }
}

class ExpressionField : public Dynamics {
 public:
  ExpressionField(const std::vector<Expression>& equations, double interval) : interval_(interval) {
    Program program;
    for (const Expression& equation : equations) results_.push_back(program.add(equation));
    steps_ = std::move(program.steps);
  }

  double map_interval() const override { return interval_; }
  int dimension() const override { return static_cast<int>(results_.size()); }

  void evaluate(const double* in, double* out, int tangents, int lanes) const override {
    thread_local std::vector<Slot> slots;
    if (slots.size() < steps_.size()) slots.resize(steps_.size());
    run(
        steps_, [&](int v) { return in + v * kBlock; }, tangents > 0, lanes, slots.data());
    for (int t = 0; t <= tangents; ++t) {
      if (t > 0) push_tangent(steps_, in + t * dimension() * kBlock, lanes, slots.data());
      for (const int result : results_) {
        std::copy_n((t > 0 ? slots[result].change : slots[result].value).begin(), lanes, out);
        out += kBlock;
      }
    }
  }

 private:
  static void push_tangent(const Expression& steps, const double* tangent, int lanes, Slot* slots) {
    for (std::size_t i = 0; i < steps.size(); ++i) {
      const Operation& step = steps[i];
      Slot& slot = slots[i];
      if (step.kind == Kind::kConstant) {
        slot.change.fill(0);
      } else if (step.kind == Kind::kVariable) {
        std::copy_n(tangent + step.left * kBlock, kBlock, slot.change.begin());
      } else {
        for (int lane = 0; lane < lanes; ++lane) {
          slot.change[lane] = chain(slot.by_left[lane], slots[step.left].change[lane]) +
                              chain(slot.by_right[lane], slots[step.right].change[lane]);
        }
      }
    }
  }

  Expression steps_;
  std::vector<int> results_;
  double interval_;
};

}  // namespace

std::pair<double, double> b_spline(double place, double intervals, double index) {
  const double inside = std::clamp(place, 0.0, intervals);
  const double offset = inside + 1 - index;
  const double far = 2 - std::abs(offset);
  if (far <= 0) return {0, 0};
  const double near = std::max(1 - std::abs(offset), 0.0);
  const double slope = (offset < 0 ? 1 : -1) * (far * far - 4 * near * near) / 2;
  return {(far * far * far - 4 * near * near * near) / 6 + slope * (place - inside), slope};
}

std::unique_ptr<Dynamics> make_expression_field(const std::vector<Expression>& equations,
                                                double interval) {
  return std::make_unique<ExpressionField>(equations, interval);
}

void differentiate(const Expression& expression, std::span<const double* const> variables,
                   int count, double* values, std::span<double* const> derivatives) {
  std::vector<Slot> slots(expression.size());
  for (int first = 0; first < count; first += kBlock) {
    const int lanes = std::min(kBlock, count - first);
    run(
        expression, [&](int v) { return variables[v] + first; }, !derivatives.empty(), lanes,
        slots.data());
    std::copy_n(slots.back().value.begin(), lanes, values + first);
    if (derivatives.empty()) continue;
    // In reverse, a slot's change is that of the result for each unit of its own.
    for (Slot& slot : slots) slot.change.fill(&slot == &slots.back() ? 1 : 0);
    for (auto i = std::ssize(slots) - 1; i >= 0; --i) {
      const Operation& step = expression[i];
      const Slot& slot = slots[i];
      if (step.kind == Kind::kVariable) {
        for (int lane = 0; lane < lanes && derivatives[step.left] != nullptr; ++lane)
          derivatives[step.left][first + lane] += slot.change[lane];
      } else if (step.kind != Kind::kConstant) {
        for (int lane = 0; lane < lanes; ++lane) {
          slots[step.left].change[lane] += chain(slot.by_left[lane], slot.change[lane]);
          slots[step.right].change[lane] += chain(slot.by_right[lane], slot.change[lane]);
        }
      }
    }
  }
}

}  // namespace nearflow
