// The defects' covariance C = A R A' + Q is too wide to factor on a grid. Overlapping strips of
// sites, or tiles in a plane, each keep their own defects, and are banded in time.
#pragma once

#include <optional>

#include "estimation/banded.hpp"
#include "estimation/grid/grid_defects.hpp"

namespace nearflow {

class Strips {
 public:
  /// `deviations` are those of each value in each row, and `process` those of a step. The first two
  /// arguments must outlive it.
  Strips(const GridDefects& defects, const Points& deviations, const std::vector<double>& process,
         const Executor& executor);

  /// The strips' solutions, blended by a partition of unity.
  struct Solution {
    Points multipliers;  ///< C^-1 r
    Points pull;         ///< R A' C^-1 r
  };
  Solution solve(const Points& residuals) const;

  // These are sums over the strips, in which each defect counts once on the whole.
  /// r' C^-1 r
  double squares(const Points& residuals) const;
  double log_determinant() const;
  /// The lower triangle of [G r]' C^-1 [G r], where G is the step's derivative in the weights.
  RowMatrix gram(const Points& residuals) const;
  /// The defects that they hold.
  double count() const;

  /// The numbers that the factors take for each value.
  static double memory(const Grid& grid, const Footprint& footprint);

 private:
  struct Strip {
    std::vector<int> rows, columns;  ///< The values of its defects, and those that they depend on.
    std::vector<double> shares;      ///< Of each column.
    std::vector<int> own_columns;    ///< Of each row.
    std::vector<std::pair<int, int>> entries = {};  ///< Of each row of M: the column, and its lane.
    std::optional<BandedCholesky> factor = {};
  };

  void lay_out();
  void factorise(Strip& strip, const std::vector<double>& process) const;
  Eigen::VectorXd gather(const Strip& strip, const Points& residuals) const;
  double sum_of(const std::function<double(const Strip&)>& term) const;

  const GridDefects& defects_;
  const Points& deviations_;
  const Executor executor_;
  std::vector<Strip> strips_;
  double counted_ = 1;
};

}  // namespace nearflow
