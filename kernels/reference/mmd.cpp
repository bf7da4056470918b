// The maximum mean discrepancy as the paper writes it.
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

/// Of the whole's pairs (i, j), a share of 1 / whole has i = j. A block gives the mean of each
/// kind.
template <class Sum>
Sum block_mean(const Sum& all, const Sum& diagonal, double count, double whole) {
  return diagonal / count / whole + (all - diagonal) / (count * (count - 1)) * (1 - 1 / whole);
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

double block_mmd(const MmdKernel& kernel, double whole, const MatrixXd& x, const MatrixXd& y) {
  double diagonal = 0;
  for (Eigen::Index i = 0; i < x.cols(); ++i)
    diagonal += mmd(kernel, Estimator::kBiased, x.col(i), y.col(i));
  const auto count = static_cast<double>(x.cols());
  return block_mean(count * count * mmd(kernel, Estimator::kBiased, x, y), diagonal, count, whole);
}

MatrixXd block_mmd_gradient(const MmdKernel& kernel, double whole, const MatrixXd& x,
                            const MatrixXd& y) {
  MatrixXd diagonal = x;
  for (Eigen::Index i = 0; i < x.cols(); ++i)
    diagonal.col(i) = mmd_gradient(kernel, Estimator::kBiased, x.col(i), y.col(i));
  const auto count = static_cast<double>(x.cols());
  return block_mean<MatrixXd>(count * count * mmd_gradient(kernel, Estimator::kBiased, x, y),
                              diagonal, count, whole);
}

}  // namespace nearflow::reference
