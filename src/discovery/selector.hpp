// Best-subset regression under a penalty on each column, by stepwise selection with exchanges
// (Miller 2002). Every search for terms makes its choices here.
#pragma once

#include <atomic>
#include <functional>
#include <vector>

#include "estimation/minimiser.hpp"

namespace nearflow {

/// In -2 log evidence. Another set of terms that loses less has odds of over 1 in 20.
inline constexpr double kCloseRival = 6;
/// Sums with more terms than this in each equation, and than a third of the library, approximate
/// some other function.
inline constexpr int kFewTerms = 6;
/// The penalty of a column that every subset must have.
inline constexpr double kAlwaysKept = -1e11;

/// A search that starts from good terms has ended long before so many changes.
inline constexpr int kMostSelections = 5;

struct Subset {
  std::vector<int> columns;  ///< Sorted.
  Eigen::VectorXd weights;   ///< Of those columns.
  double cost = 0;           ///< The sum of squared residuals and of the columns' penalties.
};

class Selector {
 public:
  Selector(const QuadraticModel& near, Eigen::VectorXd penalties);

  double penalty_of(const std::vector<int>& columns) const;
  Subset fit(const std::vector<int>& columns) const;
  /// Adds, drops and swaps single columns while that lowers the cost.
  Subset improve(const std::vector<int>& columns) const;
  /// Local optima, the best first: from `start`, from all columns, and perhaps with each column of
  /// the best banned in turn, which gets past a column that stands in for two others.
  std::vector<Subset> optima(const std::vector<int>& start, bool with_bans,
                             const Executor& executor = Executor()) const;
  /// The `count` columns that a forward selection would add to `start`, whatever they cost.
  std::vector<int> most_promising(const std::vector<int>& start, int count) const;
  /// So far, roughly in multiply-adds.
  double work() const { return static_cast<double>(work_); }

 private:
  class Factorised;

  Subset improve(Factorised now, int banned) const;
  /// The cheapest set that is met while all columns are dropped, the least useful first.
  std::vector<int> eliminate() const;

  RowMatrix table_;  ///< The design, and then the target.
  Eigen::VectorXd penalties_, lengths_;
  mutable std::atomic<std::int64_t> work_ = 0;
};

/// The quadratic model only holds near the present weights. So the first few `options` that are
/// cheaper than `present` are offered to `refit`, until the full problem takes one. Says if it has.
bool take_cheaper(const std::vector<Subset>& options, const Subset& present,
                  const std::function<bool(const Subset&)>& refit);

}  // namespace nearflow
