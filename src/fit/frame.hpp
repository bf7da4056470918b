#pragma once

#include <Eigen/Core>

namespace nearflow {

/// Returns the lengths that were taken out.
inline Eigen::VectorXd orthonormalise(Eigen::MatrixXd& frame) {
  Eigen::VectorXd lengths(frame.cols());
  for (int i = 0; i < frame.cols(); ++i) {
    for (int j = 0; j < i; ++j) frame.col(i) -= frame.col(j).dot(frame.col(i)) * frame.col(j);
    lengths(i) = frame.col(i).norm();
    frame.col(i).normalize();
  }
  return lengths;
}

}  // namespace nearflow
