// Gauss-Newton shadowing for a field with a few weights and no prior. Its process noise starts
// large, where the problem is nearly a regression, and falls as far as the data allows.
#pragma once

#include <optional>

#include "assimilation/field_defects.hpp"

namespace nearflow {

/// A fit has converged once a step gains less deviance than this.
inline constexpr double kSettledDeviance = 0.3;
/// Four standard errors.
inline constexpr double kLeastGainOfProcessNoise = 16;

/// The deviance near some weights is |design w - target|^2, plus a constant.
struct QuadraticModel {
  Eigen::MatrixXd design;
  Eigen::VectorXd target;

  Eigen::MatrixXd covariance() const;
};

/// It can be copied, to try something out. Its weights are those of whichever field is passed.
class ParametricFit {
 public:
  /// The grid has the data's rows. Hidden variables start at zero. `noise` is empty unless it is
  /// known, and then has a number for each variable.
  ParametricFit(Observations rows, int dimension, const std::vector<double>& noise = {});

  const Observations& grid() const { return *grid_; }
  /// The states at the data's rows.
  Series states_at_rows() const;
  /// The same fit on some rows of one run alone.
  ParametricFit window(Range rows) const;
  /// Puts hidden states between the rows.
  void set_substeps(int substeps);

  /// Sets the deviance, and then moves the noises. Nothing if the fit has broken down.
  /// `with_slopes` counts how the weights change C, which holds only for small steps.
  std::optional<QuadraticModel> expand(const ParametricField& field, bool with_slopes);
  /// Takes these weights and moves the states, unless the deviance would rise by more than
  /// `allowed`.
  bool try_weights(const ParametricField& field, const Eigen::VectorXd& weights, double allowed);
  /// Levenberg-Marquardt steps, until the deviance gains less than `least_gain` in one. No weight
  /// moves by more than `reach` in a step.
  void converge(const ParametricField& field, int most_iterations, double least_gain,
                const Executor& executor, double reach = INFINITY);
  /// Iterates on the states alone.
  void smooth(const ParametricField& field, int iterations);

  /// The deviance that is gained by each equation's process noise, beyond the least.
  std::vector<double> gains_of_process_noise(const ParametricField& field) const;
  /// Takes the process noise away, and says so, if the data is explained as well without it.
  bool drop_process_noise(const ParametricField& field, const Executor& executor,
                          double reach = INFINITY);
  /// The deviance that the rule's own error would add, or would hide in the weights.
  double error_of_rule(const ParametricField& field) const;
  /// Adds substeps until that is harmless, and says whether it has. Past the most that are
  /// affordable, it raises the least noise.
  bool resolve_steps(const ParametricField& field);

  /// The seen values that have a defect.
  int values() const { return values_; }
  bool is_hidden(int variable) const { return is_hidden_[variable]; }
  double least_process_noise(int variable) const;

  JointEstimate now;
  bool holds_process_noise = false;

 private:
  ParametricFit() = default;
  bool is_deterministic() const;
  double deviance_of(const LinearisedField& local, const JointEstimate& estimate) const;
  void take_grid(Observations grid);

  std::shared_ptr<const Observations> grid_;
  std::vector<bool> is_hidden_;
  int values_ = 0;
};

}  // namespace nearflow
