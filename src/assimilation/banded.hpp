// The linear algebra of weak-constraint 4D-Var with the states eliminated. All of it is linear in
// the number of samples.
#pragma once

#include <Eigen/Core>
#include <vector>

namespace nearflow {

using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// A model's defects e, which vanish on its exact orbits, and A = de/dx. Here x is all numbers of
/// all states in a row, and row i of A starts at first[i], which never decreases.
struct Defects {
  Eigen::VectorXd values;
  RowMatrix slopes;
  std::vector<int> first;

  /// A x
  Eigen::VectorXd times(const Eigen::VectorXd& x) const;
  /// A' v, which has `size` numbers.
  Eigen::VectorXd transposed_times(const Eigen::VectorXd& v, Eigen::Index size) const;
  /// The lower band of A diag(variances) A', with the diagonal in the last column.
  RowMatrix covariance(const Eigen::VectorXd& variances) const;
};

/// The Cholesky factor L of a band plus a diagonal. It is not finite unless that is positive
/// definite.
class BandedCholesky {
 public:
  BandedCholesky(RowMatrix band, const Eigen::VectorXd& diagonal);

  /// L^-1 r
  Eigen::VectorXd whiten(Eigen::VectorXd r) const;
  /// (L L')^-1 r
  Eigen::VectorXd solve(const Eigen::VectorXd& r) const;

 private:
  RowMatrix factor_;  ///< Laid out like the band, with the reciprocals of its diagonal.
  int reach_;
};

}  // namespace nearflow
