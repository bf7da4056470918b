// The estimator's problem for a field with a few weights. Its process noise starts
// large, where the problem is nearly a regression, and falls as far as the data allows.
#pragma once

#include "estimation/estimator.hpp"
#include "estimation/field_defects.hpp"

namespace nearflow {

/// The first process noise of hidden variables over that of the others, in the order of trying:
/// with little, the data drives them as in synchronisation, and with much, they serve the data.
inline constexpr double kSlacksOfHidden[] = {0.1, 1, 0.01};

/// It can be copied, to try something out. Its weights are those of whichever field is passed.
class ParametricFit {
 public:
  /// The grid has the data's rows. Hidden variables start at zero. `noise` is empty unless it is
  /// known, and then has a number for each variable.
  ParametricFit(Observations rows, int dimension, Executor executor,
                const std::vector<double>& noise = {});

  const Observations& grid() const { return *grid_; }
  /// The states at the data's rows.
  Series states_at_rows() const;
  /// The states as the field's instruments show them.
  Series readings(const Law& field) const;
  /// The same fit on some rows of one run alone.
  ParametricFit window(Range rows) const;
  /// Puts hidden states between the rows.
  void set_substeps(int substeps);

  // As those of JointEstimator.
  std::optional<QuadraticModel> expand(const Law& field, bool through_covariance = false);
  bool try_weights(const Law& field, const Eigen::VectorXd& weights);
  void converge(const Law& field, int most_iterations, double least_gain,
                double step_bound = INFINITY);
  void smooth(const Law& field, int iterations);
  /// Of this fit and all of its copies.
  double work() const { return *work_; }
  void add_work(double work) const { *work_ += work; }

  /// The deviance that is gained by each equation's process noise, beyond the least.
  std::vector<double> gains_of_process_noise(const Law& field);
  /// Takes the process noise away, and says so, if the data is explained as well without it.
  bool drop_process_noise(const Law& field, double step_bound = INFINITY);
  /// Takes it away whatever that costs, and holds it there. With inputs, the fit is then that of a
  /// free run.
  void tighten(const Law& field, double step_bound = INFINITY);
  /// Lets it rise again as far as the data asks.
  void release_process_noise(const Law& field);
  /// Makes a share of each output's noise proportional to it, where that is worth its penalty. Says
  /// whether anything has changed.
  bool choose_proportion(const Law& field, double step_bound = INFINITY);
  /// The same by the present states alone, without a new fit.
  bool guess_proportion();
  /// Whether correlated noise in the measurement explains a good part of its process noise away.
  bool mistakes_colour_for_process_noise(const Law& field) const;
  void set_proportion(std::vector<double> proportion);
  /// Smooths while the process noise falls to that of `noise`, which is positive. At first that of
  /// the hidden variables is `slack` times the others'.
  void anneal_to(const Law& field, const Noise& noise, double slack);
  /// As Following::adapt. `period` is in rows.
  std::string follow(const Law& field, double period);
  /// The deviance that the rule's own error would add, or would hide in the weights.
  double error_of_rule(const Law& field) const;
  /// Adds substeps until that is harmless, and says whether it has. Past the most that are
  /// affordable, it raises the least noise.
  bool resolve_steps(const Law& field);

  /// The deviance without the share of the values that are not seen, so that grids can be compared.
  double deviance_of_seen() const;
  /// The seen values that have a defect.
  int values() const { return values_; }
  bool is_hidden(int variable) const { return is_hidden_[variable]; }

  JointEstimate now;

 private:
  ParametricFit() = default;
  /// Gives use(estimator), and counts its work.
  auto estimate(const Law& field, const auto& use, double least_gain = 0,
                double step_bound = INFINITY);
  void take_grid(Observations grid);
  double penalty_of_proportion() const;
  /// Noise that grows with the signal passes for process noise, and leaves no residuals to guess
  /// from. This hands it back, for outputs that are never negative.
  bool take_process_noise_for_proportion();

  Executor executor_;
  std::shared_ptr<const Observations> grid_;
  std::vector<bool> is_hidden_;
  int values_ = 0;
  std::shared_ptr<double> work_ = std::make_shared<double>();
};

}  // namespace nearflow
