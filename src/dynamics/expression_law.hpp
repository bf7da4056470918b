// Expressions as a law, whose weights are their free parameters.
#pragma once

#include <functional>

#include "dynamics/expression.hpp"
#include "dynamics/law.hpp"

namespace nearflow {

/// Expressions as a field. Its weights are their free parameters, each in a unit of its own.
class ExpressionLaw : public Law {
 public:
  /// The expressions' variables are so many `channels`, and then those parameters.
  ExpressionLaw(std::vector<Expression> expressions, int channels, Eigen::VectorXd units);

  void add_to(const Eigen::VectorXd& weights, const MatrixView& points, Block values,
              Block jacobians) const override;
  Eigen::MatrixXd regressors(const Eigen::VectorXd& weights,
                             const MatrixView& points) const override;

 private:
  /// Says where an equation's derivatives go.
  using Placement = std::function<void(int equation, std::vector<double*>& derivatives)>;
  Eigen::MatrixXd run(const Eigen::VectorXd& weights, const MatrixView& points,
                      const Placement& place) const;

  std::vector<Expression> expressions_;
  int channels_;
  Eigen::VectorXd units_;
};

}  // namespace nearflow
