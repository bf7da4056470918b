// Dense products and decompositions.
#include "core/linear_algebra.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>

namespace nearflow {

using Eigen::MatrixXd;

const DenseKernels& dense_kernels() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512f")) return kDenseAvx512;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return kDenseAvx2;
#endif
  return kDenseBaseline;
}

static DenseView view_of(const MatrixView& own) {
  return {const_cast<double*>(own.data()), own.rows(), own.cols(), own.outerStride()};
}

MatrixXd product(const MatrixView& left, const MatrixView& right, Transposed which) {
  MatrixXd result(which == Transposed::kLeft ? left.cols() : left.rows(),
                  which == Transposed::kRight ? right.rows() : right.cols());
  dense_kernels().multiply(view_of(left), view_of(right), which, view_of(result));
  return result;
}

Cholesky::Cholesky(const MatrixXd& matrix) : lower(matrix.triangularView<Eigen::Lower>()) {
  if (!dense_kernels().cholesky(view_of(lower))) lower.setConstant(NAN);
}

MatrixXd Cholesky::solve(const MatrixXd& right) const {
  MatrixXd own = right;
  for (auto column : own.colwise()) {
    lower.triangularView<Eigen::Lower>().solveInPlace(column);
    lower.transpose().triangularView<Eigen::Upper>().solveInPlace(column);
  }
  return own;
}

MatrixXd solve_lower(const MatrixXd& lower, MatrixXd right) {
  dense_kernels().solve(view_of(lower), false, view_of(right));
  return right;
}

MatrixXd solve_upper(const MatrixXd& upper, MatrixXd right) {
  dense_kernels().solve(view_of(upper), true, view_of(right));
  return right;
}

MatrixXd inverse_of_upper(const MatrixXd& upper) {
  // By halves, which skips the zeros and leaves most of the work to products.
  const Eigen::Index half = upper.rows() / 2;
  const Eigen::Index rest = upper.rows() - half;
  MatrixXd inverse = MatrixXd::Identity(upper.rows(), upper.rows());
  if (half < 12) return solve_upper(upper, std::move(inverse));
  const auto first = inverse.topLeftCorner(half, half) =
      inverse_of_upper(upper.topLeftCorner(half, half));
  const auto last = inverse.bottomRightCorner(rest, rest) =
      inverse_of_upper(upper.bottomRightCorner(rest, rest));
  inverse.topRightCorner(half, rest) =
      -product(product(first, upper.topRightCorner(half, rest)), last);
  return inverse;
}

MatrixXd solve_square(const MatrixXd& matrix, const MatrixXd& right) {
  return matrix.partialPivLu().solve(right);
}

MatrixXd triangular_factor(MatrixXd matrix, MatrixXd* turned) {
  if (matrix.size() == 0) return MatrixXd(0, matrix.cols());
  dense_kernels().householder_qr(view_of(matrix),
                                 turned != nullptr ? view_of(*turned) : DenseView());
  return matrix.topRows(std::min(matrix.rows(), matrix.cols())).triangularView<Eigen::Upper>();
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
