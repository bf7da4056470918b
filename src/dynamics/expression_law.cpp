// Expressions as a law, whose weights are their free parameters.
#include "dynamics/expression_law.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

ExpressionLaw::ExpressionLaw(std::vector<Expression> expressions, int channels, VectorXd units)
    : expressions_(std::move(expressions)), channels_(channels), units_(std::move(units)) {
  variables = dimension = static_cast<int>(expressions_.size());
  basis.setIdentity(units_.size(), units_.size());
  for (int equation = 0; equation < dimension; ++equation) {
    cost += 12.0 * static_cast<double>(expressions_[equation].size());
    for (const int name : variables_of(expressions_[equation])) {
      const auto feature = static_cast<int>(sensitivities.size());
      if (name >= channels_)
        sensitivities.push_back(
            {equation, name - channels_, {{feature, units_(name - channels_)}}});
    }
  }
}

void ExpressionLaw::add_to(const VectorXd& weights, const MatrixView& points, Block values,
                           Block jacobians) const {
  values += run(weights, points, [&](int equation, std::vector<double*>& derivatives) {
    if (jacobians.cols() == 0) return derivatives.clear();
    for (int j = 0; j < variables; ++j)
      derivatives[j] = jacobians.col(equation * variables + j).data();
  });
}

MatrixXd ExpressionLaw::regressors(const VectorXd& weights, const MatrixView& points) const {
  MatrixXd result = MatrixXd::Zero(points.rows(), std::ssize(sensitivities));
  run(weights, points, [&](int equation, std::vector<double*>& derivatives) {
    for (const Sensitivity& own : sensitivities) {
      if (own.equation == equation)
        derivatives[channels_ + own.direction] = result.col(own.features[0].first).data();
    }
  });
  return result;
}

MatrixXd ExpressionLaw::run(const VectorXd& weights, const MatrixView& points,
                            const Placement& place) const {
  const MatrixXd parameters = weights.cwiseProduct(units_).transpose().replicate(points.rows(), 1);
  std::vector<const double*> columns;
  for (const MatrixView& part : {points, MatrixView(parameters)}) {
    for (int c = 0; c < part.cols(); ++c) columns.push_back(part.col(c).data());
  }
  MatrixXd result(points.rows(), dimension);
  for (int equation = 0; equation < dimension; ++equation) {
    std::vector<double*> derivatives(columns.size(), nullptr);
    place(equation, derivatives);
    differentiate(expressions_[equation], columns, static_cast<int>(points.rows()),
                  result.col(equation).data(), derivatives);
  }
  return result;
}

}  // namespace nearflow
