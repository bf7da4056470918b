// Gauss-Newton shadowing: a model's weights, the clean states and the noise levels, all estimated
// together. It is variable projection on weak-constraint 4D-Var. docs/fit-method.md has the
// formulas.
#pragma once

#include <optional>

#include "assimilation/likelihood.hpp"
#include "core/executor.hpp"
#include "core/linear_algebra.hpp"

namespace nearflow {

/// How boldly to iterate. The defaults suit many weights under a prior, which lie in curved
/// valleys.
struct Stepping {
  int attempts = 8;
  double damping_rise = 4, damping_fall = 2.5;
  /// Of the step to the likeliest states. A whole one overshoots where a model bends within the
  /// noise.
  double relaxation = 0.7;
  /// The power of MacKay's step where process noise falls. It creeps as it nears zero.
  double fall = 1;
  /// In the deviance: what a step may lose, where the gradient of log det C is not exact.
  double slack = 0;
  /// Without process noise, log det C is the entropy of the orbit, and following its gradient
  /// biases the weights towards less chaos. If this is positive, a step may then lose so much.
  double entropy_slack = 0;
  double reach = INFINITY;  ///< No weight moves further in one step.
  /// The cost is taken once in so many iterations, and must stall so often in a row.
  int round = 5, stalls = 2;
  /// A stall gains less than the larger of these: in all, and for each defect.
  double least_gain = 0.2, least_gain_each = 1e-3;
};

/// The deviance near some weights is |design w - target|^2, plus a constant.
struct QuadraticModel {
  Eigen::MatrixXd design;
  Eigen::VectorXd target;

  /// An S whose S S' is the weights' covariance.
  Eigen::MatrixXd root() const { return inverse_of_upper(design); }
};

enum class Stop { kConverged, kOutOfIterations, kBrokeDown };

/// Works on an estimate in place. All three must outlive it.
class JointEstimator {
 public:
  JointEstimator(const DefectModel& model, const Series& data, JointEstimate& estimate,
                 const Stepping& stepping = {})
      : model_(model), data_(data), now_(estimate), stepping_(stepping) {}

  /// Iterates on everything, until the evidence stops rising.
  Stop solve(int most_iterations, const Executor& executor);
  /// Iterates on the states alone.
  void smooth(int iterations);
  /// Iterates on the states and the noises.
  void adapt_noise(int iterations, const Executor& executor);
  /// The root mean square of the innovations, over what the noises lead one to expect.
  double surprise();
  /// Takes these weights and moves the states, unless the deviance would be `most` or more.
  bool try_weights(const Eigen::VectorXd& weights, double most);
  /// With the prior, and with the states integrated out. It sets the deviance, after a step of the
  /// noises if it `moves_noise`. `with_slopes`, it counts how the weights change C and the volume,
  /// which matters under process noise. Nothing if the fit has broken down.
  std::optional<QuadraticModel> expand(bool moves_noise, bool with_slopes = false);
  /// Of the last `count` numbers of the states, given the weights.
  Eigen::MatrixXd covariance_of_last(int count) const;

  /// The arithmetic that it has done, roughly in multiply-adds.
  double work() const { return work_; }

 private:
  struct Expansion;
  std::optional<Expansion> expand_here(bool with_slopes);
  Likelihood likelihood_of(const Linearised& local);
  Eigen::VectorXd precisions() const;
  void update_priors(const Expansion& here);
  void step_weights(const Expansion& here, bool with_memory);
  void update_memory(const Linearised& local, double deviance);
  double used_by_weights() const;
  void update_noise(const Expansion& here, double used);

  const DefectModel& model_;
  const Series& data_;
  JointEstimate& now_;
  const Stepping stepping_;
  double work_ = 0;
};

}  // namespace nearflow
