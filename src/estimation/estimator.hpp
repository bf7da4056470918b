// Gauss-Newton shadowing: a model's weights, the clean states and the noises, all estimated
// together. It is variable projection (Golub and Pereyra 1973) on weak-constraint 4D-Var.
#pragma once

#include "estimation/state_space.hpp"

namespace nearflow {

/// How boldly to iterate. The defaults suit many weights under a prior, which lie in curved
/// valleys.
struct Stepping {
  DampingRule damping{.attempts = 8, .least = 1e-3, .rise = 4, .fall = 2.5};
  NoiseUpdate noise = {};
  /// Of the step to the likeliest states. A whole one overshoots where a model bends within the
  /// noise.
  double relaxation = 0.7;
  /// In the deviance: what a step may lose, where the gradient of log det C is not exact.
  double slack = 0;
  /// Without process noise, log det C is the entropy of the orbit, and following its gradient
  /// biases the weights towards less chaos. If this is positive, a step may then lose so much.
  double entropy_slack = 0;
  bool holds_covariance = false;  ///< Whether a step of the weights leaves C as it is.
  double step_bound = INFINITY;   ///< No weight moves further in one step.
  /// The cost is taken once in so many iterations, and must stall so often in a row.
  int round = 5, stalls = 2;
  /// A stall gains less than the larger of these: in all, and for each defect.
  double least_gain = 0.2, least_gain_each = 1e-3;
};

enum class Moves { kStates, kNoisesToo, kWeightsToo };

/// Works on an estimate in place. The first three arguments must outlive it.
class JointEstimator {
 public:
  JointEstimator(const StateSpaceModel& model, const Series& data, JointEstimate& estimate,
                 Executor executor, Stepping stepping = {})
      : model_(model),
        data_(data),
        now_(estimate),
        executor_(std::move(executor)),
        stepping_(std::move(stepping)) {}

  /// Until the evidence stops rising.
  Stop solve(int most_iterations, Moves moves = Moves::kWeightsToo);
  /// So many steps of the states alone. False if it has broken down.
  bool smooth(int iterations);
  /// The root mean square of the innovations, over what the noises lead one to expect.
  double surprise();
  /// With the prior, and with the states integrated out. It sets the deviance, after a step of the
  /// noises if it `moves_noise`. `through_covariance` matters under process noise. Nothing if the
  /// fit has broken down.
  std::optional<QuadraticModel> expand(bool moves_noise, bool through_covariance = false);
  /// The deviance that each output's process noise gains, beyond the least.
  std::vector<double> gains_of_process_noise();
  /// The arithmetic that it has done, roughly in multiply-adds.
  double work() const { return work_; }

 private:
  /// It sets the deviance, and is null unless that is finite.
  std::unique_ptr<Whitener> whiten(bool for_weights);
  std::optional<NormalEquations> normal_equations(Whitener& here, bool through_covariance);
  Eigen::VectorXd precisions() const;
  void update_priors(const Eigen::MatrixXd& curvature);
  void update_memory(const Whitener& here);
  void update_noise(Whitener& here, bool has_fitted_weights);
  void count_factorisation(const Whitener& here);

  const StateSpaceModel& model_;
  const Series& data_;
  JointEstimate& now_;
  const Executor executor_;
  Stepping stepping_;
  double work_ = 0;
};

}  // namespace nearflow
