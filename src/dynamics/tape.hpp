// Expressions at one point at a time, with their sparse Jacobian by reverse-mode differentiation.
#pragma once

#include "dynamics/expression.hpp"

namespace nearflow {

/// It keeps its own workspace, so each thread needs a copy.
class Tape {
 public:
  struct Entry {
    int output, argument;
    double derivative = 0;
    int slot = 0;
  };

  Tape() = default;
  explicit Tape(const std::vector<Expression>& outputs);

  void evaluate(const double* arguments, double* values) { run<false>(arguments, values); }
  /// It also sets the derivatives of `jacobian`.
  void differentiate(const double* arguments, double* values);
  bool reads(int argument) const;
  /// The operations of one evaluation.
  int size() const { return static_cast<int>(order_.size()); }

  std::vector<Entry> jacobian;  ///< Those that need not be zero, by output.

 private:
  struct Slot {
    double value = 0, by_left = 0, by_right = 0, adjoint = 0;
  };

  template <bool kDerivatives>
  void run(const double* arguments, double* values);

  Expression steps_;
  std::vector<Slot> slots_;
  std::vector<int> loads_, order_, results_;
  std::vector<std::vector<int>>
      sweeps_;  ///< The operations that each output needs, the last first.
};

}  // namespace nearflow
