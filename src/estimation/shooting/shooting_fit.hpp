// Maximum likelihood by single shooting. Where that loses the data, a filter holds the run to it,
// and its process noise is taken away step by step, as in synchronisation (Abarbanel and others
// 2009).
#pragma once

#include <memory>

#include "estimation/minimiser.hpp"
#include "estimation/shooting/shooting_problem.hpp"

namespace nearflow {

/// It can be copied, to try something out.
class ShootingFit {
 public:
  ShootingFit(std::shared_ptr<const ShootingProblem> given, Executor executor);

  /// Sets the cost at the present estimate, under a filter with the gains that it last had.
  bool evaluate();
  /// Sets it afresh, with its normal equations.
  bool linearise(Pass::Detail detail = Pass::Detail::kGradients);
  void converge(int most_iterations, double least_gain);
  /// From its present estimate: freely, and through the filter unless that leaves only noise. Gives
  /// any filtered fit that stands beside the free one, which this one becomes.
  std::optional<ShootingFit> solve();
  /// Converges with a tolerance that suits the noise.
  void polish();

  /// The columns of which it leaves more than noise, each with the reason.
  std::vector<std::pair<int, std::string>> faults() const;
  /// Whether it leaves under half of each column's spread, or not much more than a filter does.
  bool follows_data(const ShootingFit& filtered) const;
  /// By how much residuals that are too large or correlated widen a variance, as in a
  /// quasi-likelihood.
  double excess_of_residuals() const;
  /// The deviance that process noise would gain over next to none.
  double gain_of_process_noise() const;
  /// Each column's root mean square noise.
  std::vector<double> deviations() const;
  /// Over the columns' spreads.
  double relative_noise() const;
  /// A square root of the unknowns' covariance, under a normal prior of this precision.
  Eigen::MatrixXd root(double precision) const;

  std::shared_ptr<const ShootingProblem> problem;
  Eigen::VectorXd estimate;
  std::vector<bool> is_held;
  std::vector<ColumnNoise> noise;
  double level = 0;                  ///< Of the process noise, in spreads over a time scale.
  bool needs_process_noise = false;  ///< Otherwise any only keeps a chaotic run near the data.
  double dispersion = 1;             ///< On the variances of its intervals.
  double tolerance = 1e-6;
  double deviance = INFINITY, cost = INFINITY;  ///< The second has the priors too.
  NormalEquations equations;
  std::shared_ptr<const std::vector<Trajectory>> runs;
  double work = 0;

 private:
  bool run(Pass::Detail detail, bool keeps_gains);
  std::vector<Reading> readings_of(int column) const;
  Eigen::VectorXd whitened_residuals(int column) const;
  double share_left(int column) const;
  void add_normal_equations(int run);
  std::optional<ShootingFit> anneal();

  Executor executor_;
};

}  // namespace nearflow
