// A recording of many variables in the weak form (Messenger and Bortz 2021): both sides of
// x' = f(x) are averaged under a bump, and the derivative is moved to the bump.
#pragma once

#include <functional>

#include "core/executor.hpp"
#include "core/series.hpp"
#include "discovery/found_equations.hpp"
#include "dynamics/graph.hpp"

namespace nearflow {

/// The share by which an estimate of the measurement's variance may be off.
inline constexpr double kDoubtOfNoise = 0.15;

struct GraphProblem {
  /// The variables and then any inputs, in the data's own units. NaN is a missing value.
  Series rows;
  std::vector<std::string> channels;  ///< Identifiers.
  int variables = 0;
  double step = 0;
  double period = 0;  ///< The time scale, in rows.
  LibrarySpec library = {};
  std::vector<double> noise = {};  ///< Of each variable, if it is known.
  std::uint32_t seed = 0;
};

class Windows {
 public:
  /// The bump reaches `half` rows to each side. There are at most `most` windows.
  Windows(const std::vector<Range>& runs, double step, int half, int most);

  int count() const { return static_cast<int>(starts_.size()); }
  /// They overlap, so they say only as much as so many that are independent.
  double independent() const { return count() / 2.0; }
  /// Of each column that `values` gives for a range of rows.
  Eigen::MatrixXd means_of(const std::function<Eigen::MatrixXd(Range)>& values) const;
  Eigen::MatrixXd means(const MatrixView& values) const { return under(bump_, 0, values); }
  Eigen::MatrixXd rates(const MatrixView& values) const { return under(slope_, 0, values); }
  /// Means over the rows just before each window, which none of its noises has touched. They are
  /// zero at a run's start.
  Eigen::MatrixXd before(const MatrixView& values) const;
  /// The variances that white noise of one in each row leaves in a mean, and in a rate.
  double noise_of_mean() const { return bump_.squaredNorm(); }
  double noise_of_rate() const { return slope_.squaredNorm(); }
  /// At most so many of them, in a few stretches, over the `rows` that those cover.
  Windows few(int most, std::vector<int>& rows) const;

 private:
  Eigen::MatrixXd under(const Eigen::VectorXd& weights, int offset, const MatrixView& values) const;

  Eigen::VectorXd bump_, slope_;
  int lead_;
  std::vector<int> starts_, without_past_;
};

struct WeakRows {
  /// The problem must outlive it.
  WeakRows(const GraphProblem& given, const Executor& executor);

  /// What is left of a variable's rates under its node, over what the measurement's noise leaves.
  double excess(const Node& node, int variable) const;
  /// Those two variances.
  std::pair<double, double> left_and_due(const Node& node, int variable) const;

  const GraphProblem& problem;
  Eigen::MatrixXd data, smoothed;  ///< Without gaps, with a column for each channel.
  Scaling scaling;
  std::vector<double> noise;  ///< Of each channel.
  std::vector<bool> is_angle;
  Windows windows;
  Eigen::MatrixXd rates;  ///< Of each variable in each window.
};

}  // namespace nearflow
