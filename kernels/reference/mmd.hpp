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

}  // namespace nearflow::reference
