#include "core/linear_algebra.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <Eigen/QR>

namespace nearflow {

using Eigen::MatrixXd;

Cholesky::Cholesky(const MatrixXd& matrix) {
  const Eigen::LLT<MatrixXd> factors(matrix);
  lower = factors.matrixL();
  if (factors.info() != Eigen::Success) lower.setConstant(NAN);
}

MatrixXd Cholesky::solve(const MatrixXd& right) const {
  MatrixXd half = solve_lower(lower, right);
  lower.transpose().triangularView<Eigen::Upper>().solveInPlace(half);
  return half;
}

MatrixXd solve_lower(const MatrixXd& lower, MatrixXd right) {
  lower.triangularView<Eigen::Lower>().solveInPlace(right);
  return right;
}

MatrixXd solve_upper(const MatrixXd& upper, MatrixXd right) {
  upper.triangularView<Eigen::Upper>().solveInPlace(right);
  return right;
}

MatrixXd inverse_of_upper(const MatrixXd& upper) {
  return solve_upper(upper, MatrixXd::Identity(upper.rows(), upper.rows()));
}

MatrixXd solve_square(const MatrixXd& matrix, const MatrixXd& right) {
  return matrix.partialPivLu().solve(right);
}

MatrixXd triangular_factor(const MatrixXd& matrix, MatrixXd* turned) {
  if (matrix.size() == 0) return MatrixXd(0, matrix.cols());
  const Eigen::HouseholderQR<MatrixXd> factors(matrix);
  if (turned != nullptr) turned->applyOnTheLeft(factors.householderQ().transpose());
  return factors.matrixQR()
      .topRows(std::min(matrix.rows(), matrix.cols()))
      .triangularView<Eigen::Upper>();
}

MatrixXd least_squares(const MatrixXd& design, MatrixXd target) {
  const MatrixXd upper = triangular_factor(design, &target);
  return solve_upper(upper, target.topRows(design.cols()));
}

Eigensystem::Eigensystem(const MatrixXd& matrix) {
  if (matrix.size() == 0) return;
  const Eigen::SelfAdjointEigenSolver<MatrixXd> solver(matrix);
  values = solver.eigenvalues();
  vectors = solver.eigenvectors();
}

MatrixXd square_root(const MatrixXd& covariance) {
  const Eigensystem axes(covariance);
  return axes.vectors * axes.values.cwiseMax(0).cwiseSqrt().asDiagonal();
}

Eigen::VectorXcd eigenvalues(const MatrixXd& matrix) { return matrix.eigenvalues(); }

}  // namespace nearflow
