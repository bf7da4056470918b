#pragma once

#include <functional>

#include "assimilation/parametric_field.hpp"
#include "dynamics/expression.hpp"

namespace nearflow {

/// Expressions as a field. Its weights are their free parameters, each in a unit of its own.
class ParameterField : public ParametricField {
 public:
  /// The expressions' variables are so many `channels`, and then those parameters.
  ParameterField(std::vector<Expression> expressions, int channels, Eigen::VectorXd units);

  Values evaluate(const Eigen::VectorXd& weights, const Eigen::MatrixXd& points) const override;
  Eigen::MatrixXd values(const Eigen::VectorXd& weights,
                         const Eigen::MatrixXd& points) const override;
  Eigen::MatrixXd features(const Eigen::VectorXd& weights,
                           const Eigen::MatrixXd& points) const override;

 private:
  /// Says where an equation's derivatives go.
  using Placement = std::function<void(int equation, std::vector<double*>& slopes)>;
  Eigen::MatrixXd run(const Eigen::VectorXd& weights, const Eigen::MatrixXd& points,
                      const Placement& place) const;

  std::vector<Expression> expressions_;
  int channels_;
  Eigen::VectorXd units_;
};

}  // namespace nearflow
