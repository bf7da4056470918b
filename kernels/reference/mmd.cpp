#include "kernels/reference/mmd.hpp"

namespace nearflow::reference {
namespace {

using Eigen::MatrixXd;

/// Column i is the sum over j of the derivative of k(x_i, y_j) with respect to x_i.
MatrixXd kernel_sum_gradient(const MmdKernel& kernel, const MatrixXd& x, const MatrixXd& y) {
  MatrixXd gradient = MatrixXd::Zero(x.rows(), x.cols());
  for (Eigen::Index i = 0; i < x.cols(); ++i) {
    const MatrixXd offsets = y.colwise() - x.col(i);
    const Eigen::ArrayXd distances = offsets.colwise().squaredNorm();
    for (const double s : kernel.bandwidths) {
      gradient.col(i) += offsets * (2 * s * s / (s * s + distances).square()).matrix();
    }
  }
  return gradient;
}

double pairs_within(Estimator estimator, double count) {
  return estimator == Estimator::kBiased ? count * count : count * (count - 1);
}

}  // namespace

double kernel_sum(const MmdKernel& kernel, const MatrixXd& x, const MatrixXd& y) {
  double sum = 0;
  for (Eigen::Index i = 0; i < x.cols(); ++i) {
    const Eigen::ArrayXd distances = (y.colwise() - x.col(i)).colwise().squaredNorm();
    for (const double s : kernel.bandwidths) sum += (s * s / (s * s + distances)).sum();
  }
  return sum;
}

double mmd(const MmdKernel& kernel, Estimator estimator, const MatrixXd& x, const MatrixXd& y) {
  const auto count = static_cast<double>(x.cols());
  const double diagonals = estimator == Estimator::kBiased ? 0 : 2 * count * kernel.at_zero();
  return (kernel_sum(kernel, x, x) + kernel_sum(kernel, y, y) - diagonals) /
             pairs_within(estimator, count) -
         2 * kernel_sum(kernel, x, y) / (count * count);
}

MatrixXd mmd_gradient(const MmdKernel& kernel, Estimator estimator, const MatrixXd& x,
                      const MatrixXd& y) {
  const auto count = static_cast<double>(x.cols());
  return 2 * kernel_sum_gradient(kernel, x, x) / pairs_within(estimator, count) -
         2 * kernel_sum_gradient(kernel, x, y) / (count * count);
}

}  // namespace nearflow::reference
