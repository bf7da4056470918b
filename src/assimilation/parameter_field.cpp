#include "assimilation/parameter_field.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

ParameterField::ParameterField(std::vector<Expression> expressions, int channels, VectorXd units)
    : expressions_(std::move(expressions)), channels_(channels), units_(std::move(units)) {
  dimension = static_cast<int>(expressions_.size());
  basis.setIdentity(units_.size(), units_.size());
  for (int equation = 0; equation < dimension; ++equation) {
    for (const int name : variables_of(expressions_[equation])) {
      const auto feature = static_cast<int>(sensitivities.size());
      if (name >= channels_)
        sensitivities.push_back(
            {equation, name - channels_, {{feature, units_(name - channels_)}}});
    }
  }
}

ParametricField::Values ParameterField::evaluate(const VectorXd& weights,
                                                 const MatrixXd& points) const {
  const int n = variables();
  Values result{{}, MatrixXd::Zero(points.rows(), dimension * n)};
  result.values = run(weights, points, [&](int equation, std::vector<double*>& slopes) {
    for (int j = 0; j < n; ++j) slopes[j] = result.jacobians.col(equation * n + j).data();
  });
  return result;
}

MatrixXd ParameterField::values(const VectorXd& weights, const MatrixXd& points) const {
  return run(weights, points, [](int /*equation*/, auto& slopes) { slopes.clear(); });
}

MatrixXd ParameterField::features(const VectorXd& weights, const MatrixXd& points) const {
  MatrixXd result = MatrixXd::Zero(points.rows(), std::ssize(sensitivities));
  run(weights, points, [&](int equation, std::vector<double*>& slopes) {
    for (const Sensitivity& own : sensitivities) {
      if (own.equation == equation)
        slopes[channels_ + own.direction] = result.col(own.features[0].first).data();
    }
  });
  return result;
}

MatrixXd ParameterField::run(const VectorXd& weights, const MatrixXd& points,
                             const Placement& place) const {
  const MatrixXd parameters = weights.cwiseProduct(units_).transpose().replicate(points.rows(), 1);
  std::vector<const double*> columns;
  for (const MatrixXd* part : {&points, &parameters}) {
    for (int c = 0; c < part->cols(); ++c) columns.push_back(part->col(c).data());
  }
  MatrixXd result(points.rows(), dimension);
  for (int equation = 0; equation < dimension; ++equation) {
    std::vector<double*> slopes(columns.size(), nullptr);
    place(equation, slopes);
    differentiate(expressions_[equation], columns, static_cast<int>(points.rows()),
                  result.col(equation).data(), slopes);
  }
  return result;
}

}  // namespace nearflow
