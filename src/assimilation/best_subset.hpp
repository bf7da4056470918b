// The columns of a least-squares problem that are worth their price.
#pragma once

#include <vector>

#include "core/executor.hpp"
#include "core/matrix.hpp"

namespace nearflow {

/// In -2 log evidence. Another set of terms that loses less has odds of over 1 in 20.
inline constexpr double kCloseRival = 6;

struct Subset {
  std::vector<int> columns;  ///< Sorted.
  Eigen::VectorXd weights;   ///< Of those columns.
  double cost = 0;           ///< The sum of squared residuals and of the columns' prices.
};

class SubsetSearch {
 public:
  /// The arguments must outlive it.
  SubsetSearch(const Eigen::MatrixXd& design, const Eigen::VectorXd& target,
               const Eigen::VectorXd& prices)
      : design_(design), target_(target), prices_(prices) {}

  Subset fit(std::vector<int> columns) const;
  /// Adds, drops and swaps single columns while that lowers the cost.
  Subset improve(std::vector<int> columns, int banned = -1) const;
  /// The cheapest set that is met while all columns are dropped, the least useful first.
  std::vector<int> eliminate() const;
  /// Local optima, the best first: from `start`, from all columns, and perhaps with each column of
  /// the best banned in turn, which gets past a column that stands in for two others.
  std::vector<Subset> optima(const std::vector<int>& start, bool with_bans,
                             const Executor& executor = Executor()) const;
  /// The `count` columns that a forward selection would add to `start`, whatever they cost.
  std::vector<int> most_promising(const std::vector<int>& start, int count) const;

 private:
  const Eigen::MatrixXd& design_;
  const Eigen::VectorXd& target_;
  const Eigen::VectorXd& prices_;
};

}  // namespace nearflow
