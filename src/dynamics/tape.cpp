// Expressions at one point at a time, with their sparse Jacobian by reverse-mode differentiation.
#include "dynamics/tape.hpp"

#include <algorithm>
#include <utility>

#include "dynamics/operations.hpp"

namespace nearflow {

Tape::Tape(const std::vector<Expression>& outputs) {
  using enum Operation::Kind;
  Program program;
  for (const Expression& output : outputs) results_.push_back(program.add(output));
  steps_ = std::move(program.steps);
  for (int i = 0; i < std::ssize(steps_); ++i) {
    slots_.push_back({steps_[i].kind == kConstant ? steps_[i].constant : 0});
    if (steps_[i].kind != kConstant) (steps_[i].kind == kVariable ? loads_ : order_).push_back(i);
  }
  for (int output = 0; output < std::ssize(results_); ++output) {
    std::vector<bool> is_needed(steps_.size());
    is_needed[results_[output]] = true;
    sweeps_.emplace_back();
    for (int i = results_[output]; i >= 0; --i) {
      if (!is_needed[i] || steps_[i].kind == kConstant) continue;
      if (steps_[i].kind == kVariable) {
        jacobian.push_back({output, steps_[i].left, 0, i});
      } else {
        sweeps_.back().push_back(i);
        is_needed[steps_[i].left] = true;
        is_needed[steps_[i].right] = is_needed[steps_[i].right] || steps_[i].kind != kFunction;
      }
    }
  }
}

template <bool kDerivatives>
void Tape::run(const double* arguments, double* values) {
  for (const int i : loads_) slots_[i].value = arguments[steps_[i].left];
  for (const int i : order_) {
    const Operation& step = steps_[i];
    const bool right_varies = kDerivatives && steps_[step.right].kind != Operation::Kind::kConstant;
    with_rule<kDerivatives>(step, right_varies, [&](const auto& rule) {
      const Partials own = rule(slots_[step.left].value, slots_[step.right].value);
      slots_[i].value = own.value;
      if constexpr (kDerivatives)
        std::tie(slots_[i].by_left, slots_[i].by_right) = std::tie(own.by_left, own.by_right);
    });
  }
  for (const int result : results_) *values++ = slots_[result].value;
}

template void Tape::run<false>(const double* arguments, double* values);

void Tape::differentiate(const double* arguments, double* values) {
  run<true>(arguments, values);
  auto entry = jacobian.begin();
  for (int output = 0; output < std::ssize(results_); ++output) {
    slots_[results_[output]].adjoint = 1;
    for (const int i : sweeps_[output]) {
      const double adjoint = std::exchange(slots_[i].adjoint, 0);
      slots_[steps_[i].left].adjoint += chain(slots_[i].by_left, adjoint);
      if (steps_[i].kind != Operation::Kind::kFunction)
        slots_[steps_[i].right].adjoint += chain(slots_[i].by_right, adjoint);
    }
    // A root has no derivative at zero, where a level that has run dry stays.
    for (; entry != jacobian.end() && entry->output == output; ++entry) {
      const double own = std::exchange(slots_[entry->slot].adjoint, 0);
      entry->derivative = std::isfinite(own) ? own : 0;
    }
  }
}

bool Tape::reads(int argument) const {
  return std::ranges::count(jacobian, argument, &Entry::argument) > 0;
}

}  // namespace nearflow
