// Gauss-Newton shadowing on a grid: as JointEstimator, with strips for the one band.
#pragma once

#include "assimilation/estimator.hpp"
#include "fields/strips.hpp"

namespace nearflow {

struct GridEstimate {
  /// The process noise never falls below this share of the measurement's.
  static constexpr double kLeastProcess = 0.01;

  GridSystem system;
  Points states;
  std::vector<double> noise, process;  ///< Of each component: in a measurement, and in a step.
  bool knows_noise = false;
  double precision = 0;  ///< Of a normal prior on the weights, which the evidence then sets.
  double damping = 0;

  double deviance = INFINITY;     ///< -2 log of the likelihood, for each value.
  Eigen::MatrixXd root = {};      ///< An S whose S S' is the weights' covariance.
  std::vector<bool> inside = {};  ///< For each site, whether it is clear of any open edge.
};

/// Works on an estimate in place. Its arguments must outlive it.
class GridEstimator {
 public:
  enum class Moves { kStates, kNoisesToo, kWeightsToo };

  GridEstimator(const Movie& movie, GridEstimate& estimate, const Executor& executor);

  /// False if the law blows up on the states, or is too stiff.
  bool iterate(Moves moves);
  /// Until the noises and any weights have settled.
  bool solve(Moves moves, int most_iterations);
  /// The deviance as a function of the weights of `law`, which is the estimate's with further
  /// terms.
  std::optional<QuadraticModel> expand(const std::shared_ptr<const LocalLaw>& law) const;
  /// How much the deviance would rise without a component's process noise.
  double gain_of_process_noise(int component) const;
  /// Draws of the last row, as its departures from the estimate's. Empty if it has broken down.
  Points departures_at_end(int count) const;
  /// x' - step(x) for each row that has a next. Empty if it has broken down.
  Points defects() const;
  /// The numbers that an iteration holds for each value.
  double memory() const;

 private:
  struct Expansion;
  std::optional<GridStepper> stepper_of(const GridSystem& system) const;
  Footprint footprint_of(const GridStepper& stepper) const;
  std::unique_ptr<Expansion> expand_here(const GridSystem& system, bool with_weights) const;
  /// Residuals as the noises alone would make them, from a draw for each value and each defect.
  Points drawn_residuals(const Expansion& here, const Points& errors, const Points& kicks) const;
  void step_weights(Expansion& here);
  void update_noises(const Expansion& here, const Strips::Solution& found,
                     const Strips::Solution& drawn);

  const Movie& movie_;
  GridEstimate& now_;
  const Executor& executor_;
  std::vector<double> spreads_;
  Points signs_, kick_signs_;
  /// Of each component's process noise: the last step in its logarithm, and the gain on the next.
  std::vector<std::pair<double, double>> strides_;
  bool is_settled_ = false;
};

}  // namespace nearflow
