// The maximum mean discrepancy as the paper writes it. Points are the columns of a matrix.
#pragma once

#include <Eigen/Core>

#include "kernels/mmd_kernel.hpp"

namespace nearflow::reference {

double kernel_sum(const MmdKernel& kernel, const Eigen::MatrixXd& x, const Eigen::MatrixXd& y);

double mmd(const MmdKernel& kernel, Estimator estimator, const Eigen::MatrixXd& x,
           const Eigen::MatrixXd& y);

/// The derivative of mmd with respect to x.
Eigen::MatrixXd mmd_gradient(const MmdKernel& kernel, Estimator estimator, const Eigen::MatrixXd& x,
                             const Eigen::MatrixXd& y);

/// The biased MMD^2 of `whole` pairs of points, as estimated from a random block of them.
double block_mmd(const MmdKernel& kernel, double whole, const Eigen::MatrixXd& x,
                 const Eigen::MatrixXd& y);
Eigen::MatrixXd block_mmd_gradient(const MmdKernel& kernel, double whole, const Eigen::MatrixXd& x,
                                   const Eigen::MatrixXd& y);

}  // namespace nearflow::reference
