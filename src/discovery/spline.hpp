// A smooth function of one to three arguments: a product of cubic B-splines, whose prior charges
// for their coefficients' third differences.
#pragma once

#include <string>
#include <vector>

#include "core/matrix.hpp"

namespace nearflow {

class Spline {
 public:
  /// Over the range of some arguments, which have a row for each point.
  Spline(const Eigen::MatrixXd& visited, int intervals);

  int size() const { return static_cast<int>(modes.rows()); }
  /// In the syntax of equations, with coefficients that are `prefix` and a number from `first` on.
  std::string text(const std::vector<std::string>& arguments, const std::string& prefix,
                   int first) const;
  /// The value of each B-spline at each point.
  Eigen::MatrixXd basis(const Eigen::MatrixXd& points) const;
  /// The matrix that takes values at these points to the amplitudes of the modes that follow them
  /// best, and most smoothly elsewhere.
  Eigen::MatrixXd projection(const Eigen::MatrixXd& points) const;
  /// Whether these points have about its range.
  bool suits(const Eigen::MatrixXd& visited) const;

  Eigen::RowVectorXd low, high;
  /// The coefficients of the prior's independent modes, each with a root mean square of one.
  Eigen::MatrixXd modes;
  /// The prior's precision of each mode, over that of the smoothest. It is zero for parabolas.
  Eigen::VectorXd roughness;

 private:
  int count_;  ///< Of B-splines along each argument.
};

}  // namespace nearflow
