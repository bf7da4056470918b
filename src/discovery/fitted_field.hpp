// Fitted equations with their errors, and whether they explain the data.
#pragma once

#include "discovery/found_equations.hpp"
#include "estimation/parametric_fit.hpp"

namespace nearflow {

/// Gives the weights and the system's parameters their values. `root` is of their covariance.
void set_estimates(FoundEquations& found, const Eigen::VectorXd& values,
                   const Eigen::MatrixXd& root);

/// Equations with diffusion that explain the data.
struct DriftAndDiffusion {
  FoundEquations found;
  Eigen::MatrixXd root;  ///< Of the covariance of its weights.
  Scaling scaling;
  Noise noise;  ///< Standardised, and of the measurement alone.
  int substeps = 1;
  double cost = 0;  ///< The deviance and the penalties.
  /// Whether much of what they take for process noise is none, so that they explain nothing.
  bool is_approximate = false;
  bool hints_at_colour = false;  ///< Whether the innovations may have a memory, however slight.
};

/// Fitted equations, with the fit behind them.
struct FittedField {
  FoundEquations found;
  std::shared_ptr<const Law> field;
  std::shared_ptr<const ParametricFit> fit;
  Eigen::VectorXd units;  ///< Of each of the field's weights.
  Eigen::MatrixXd root;   ///< A square root of their covariance.
  /// Where they need process noise: goes on to find out whether noise drives the system.
  std::function<std::optional<DriftAndDiffusion>(const Executor&)> with_diffusion = {};

  Equations at(const Eigen::VectorXd& weights) const;
  /// Sets the values, the errors and the correlations of `found`, and the root.
  void take_estimates(const std::optional<QuadraticModel>& near);
  /// Sets its shortfall. `period` is the time scale in rows.
  void judge(bool is_deterministic, double period);
};

}  // namespace nearflow
