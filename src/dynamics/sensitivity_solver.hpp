// One orbit with its forward sensitivities. It takes Dormand and Prince's explicit pair of order 5,
// and where that is held back by stiffness, Kennedy and Carpenter's L-stable ESDIRK of order 4.
#pragma once

#include <functional>

#include "core/matrix.hpp"
#include "dynamics/tape.hpp"

namespace nearflow {

class SensitivitySolver {
 public:
  /// The arguments of `rates` are the state, which has a size for each of `scales`, so many inputs,
  /// the time, and then parameters. An error is relative, down to a value's `floor`.
  SensitivitySolver(Tape rates, int inputs, int parameters, Eigen::VectorXd scales,
                    Eigen::VectorXd floors, double tolerance);

  /// Goes on to the time `end`. False if the orbit is lost, or has used up its steps.
  bool advance(double end);
  auto state() { return arguments.head(size_); }
  double& time() { return arguments(size_ + cubics.rows()); }
  /// Sets the inputs, and the time.
  void drive(double when, Eigen::VectorXd& to) const;
  /// Of the state, at the present arguments.
  Eigen::VectorXd rates();

  Eigen::VectorXd arguments;
  /// A row for each variable. Its first columns are those of the parameters, unless it has none.
  RowMatrix sensitivities;
  /// Each input, as a cubic in the time since `origin`.
  Eigen::Matrix<double, Eigen::Dynamic, 4, Eigen::RowMajor> cubics;
  double origin = 0;
  double steps_left = 0;
  double work = 0;  ///< Roughly in multiply-adds.
  bool was_stiff = false;
  std::function<void()> after_step;

 private:
  /// The error over what is allowed. It is not finite if the step has failed.
  double attempt(double length);
  bool solve_stage(int stage, double gain);
  /// False if they would not be stable under an explicit step.
  bool carry_sensitivities(double length);
  /// Of I - gain J, with the Jacobian that the tape has.
  void factor(double gain);
  void solve(double* rows, int columns) const;
  void choose_method(double length, double left);
  double norm(const Eigen::VectorXd& error) const;

  Tape rates_;
  int size_;
  Eigen::VectorXd scales_, floors_;
  double tolerance_;
  double step_ = 0, fastest_ = 0;
  bool is_stiff_ = false;
  int signs_of_stiffness_ = 0;
  RowMatrix stages_, velocities_, changes_, factors_, moved_;
  Eigen::VectorXd trial_, known_, error_, weights_;
  std::vector<int> pivots_;
};

}  // namespace nearflow
