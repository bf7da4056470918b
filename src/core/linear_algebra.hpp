// Dense products and decompositions. Eigen's take seconds to compile, and have no wide vectors in a
// portable build, so they are instantiated behind this header alone.
#pragma once

#include "core/dense/kernels.hpp"
#include "core/matrix.hpp"

namespace nearflow {

using MatrixView = Eigen::Ref<const Eigen::MatrixXd>;

/// Those of the widest instruction set that this processor has.
const DenseKernels& dense_kernels();

Eigen::MatrixXd product(const MatrixView& left, const MatrixView& right,
                        Transposed which = Transposed::kNeither);

/// add_gram takes rows whose length is a multiple of this.
inline constexpr int kRowUnit = 8;

/// Adds rows' rows to the lower triangle of `sums`. Both are row-major.
inline void add_gram(const double* rows, int count, int columns, double* sums) {
  dense_kernels().add_gram(rows, count, columns, sums);
}

/// Of a symmetric matrix, whose lower triangle is read. It is NaN unless that is positive definite.
struct Cholesky {
  explicit Cholesky(const Eigen::MatrixXd& matrix);

  Eigen::MatrixXd solve(const Eigen::MatrixXd& right) const;
  double log_determinant() const { return 2 * lower.diagonal().array().log().sum(); }

  Eigen::MatrixXd lower;
};

Eigen::MatrixXd solve_lower(const Eigen::MatrixXd& lower, Eigen::MatrixXd right);
Eigen::MatrixXd solve_upper(const Eigen::MatrixXd& upper, Eigen::MatrixXd right);
Eigen::MatrixXd inverse_of_upper(const Eigen::MatrixXd& upper);
Eigen::MatrixXd solve_square(const Eigen::MatrixXd& matrix, const Eigen::MatrixXd& right);

/// R of matrix = Q R, without its rows of zeros. `turned` is multiplied by Q', if it is given.
Eigen::MatrixXd triangular_factor(Eigen::MatrixXd matrix, Eigen::MatrixXd* turned = nullptr);
/// `design` has full rank, and no more columns than rows.
Eigen::MatrixXd least_squares(const Eigen::MatrixXd& design, Eigen::MatrixXd target);

/// Of a symmetric matrix, with the values in rising order.
struct Eigensystem {
  explicit Eigensystem(const Eigen::MatrixXd& matrix);

  Eigen::VectorXd values;
  Eigen::MatrixXd vectors;
};

/// An S whose S S' is `covariance`, in which rounding may have left negative variances.
Eigen::MatrixXd square_root(const Eigen::MatrixXd& covariance);

Eigen::VectorXcd eigenvalues(const Eigen::MatrixXd& matrix);

}  // namespace nearflow
