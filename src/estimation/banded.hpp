// The linear algebra of weak-constraint 4D-Var with the states eliminated. All of it is linear in
// the number of samples.
#pragma once

#include <vector>
#include "core/linear_algebra.hpp"
#include "estimation/tuning.hpp"

namespace nearflow {

/// A model's defects e, which vanish on its exact orbits, and A = de/dx. Here x is all numbers of
/// all states in a row, and row i of A starts at first[i], which never decreases.
struct Defects {
  Eigen::VectorXd values;
  RowMatrix jacobian;
  std::vector<int> first;

  /// A x
  Eigen::VectorXd times(const Eigen::VectorXd& x) const;
  /// A' v, which has `size` numbers.
  Eigen::VectorXd transposed_times(const Eigen::VectorXd& v, Eigen::Index size) const;
  /// A R, for an R whose entry (j, k) is deviations(j) deviations(k) correlations[|j - k| / stride]
  /// where the stride divides j - k. Its rows may reach past the ends of x, with zeros.
  Defects times_covariance(const Eigen::VectorXd& deviations,
                           const std::vector<double>& correlations = {1}, int stride = 1) const;
  /// The lower band of A R A' from `weighted` = A R, with the diagonal in the last column.
  RowMatrix covariance(const Defects& weighted) const;
};

/// The Cholesky factor L of a band plus a diagonal. It is not finite unless that is positive
/// definite.
class BandedCholesky {
 public:
  BandedCholesky(RowMatrix band, const Eigen::VectorXd& diagonal);

  /// L^-1 r
  Eigen::VectorXd whiten(Eigen::VectorXd r) const;
  /// The same for a block of rows, the first of which is `first`. The `bandwidth()` rows above
  /// `rows` in memory hold earlier results.
  void whiten_rows(int first, int count, double* rows, int columns) const;
  /// (L L')^-1 r
  Eigen::VectorXd solve(const Eigen::VectorXd& r) const { return unwhiten(whiten(r)); }
  /// L'^-1 x
  Eigen::VectorXd unwhiten(Eigen::VectorXd x) const;
  /// Of L L'.
  double log_determinant() const;
  /// The band of (L L')^-1 on both sides of the diagonal, by Takahashi's recursion.
  RowMatrix inverse_band() const;
  int bandwidth() const { return bandwidth_; }

 private:
  void factorise_in_blocks(const Eigen::VectorXd& diagonal);

  RowMatrix factor_;  ///< Laid out like the band, with the reciprocals of its diagonal.
  int bandwidth_;
};

}  // namespace nearflow
