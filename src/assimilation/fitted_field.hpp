#pragma once

#include "assimilation/found_equations.hpp"
#include "assimilation/parametric_fit.hpp"

namespace nearflow {

/// Fitted equations, with the fit behind them.
struct FittedField {
  FoundEquations found;
  std::shared_ptr<const ParametricField> field;
  std::shared_ptr<const ParametricFit> fit;
  Eigen::VectorXd units;  ///< Of each of the field's weights.
  Eigen::MatrixXd root;   ///< A square root of their covariance.

  Equations at(const Eigen::VectorXd& weights) const;
  /// Sets the values, the errors and the correlations of `found`, and the root.
  void take_estimates(const std::optional<QuadraticModel>& near);
  /// Sets its shortfall. `period` is the time scale in rows.
  void judge(bool is_deterministic, double period);
};

}  // namespace nearflow
