// A state-space model, as the estimator sees it. The data is a series y = x + noise of covariance
// R, in which NaN is a value that is missing or hidden. A law with weights w has defects e(x; w),
// which are process noise of covariance Q. Around the present states, with A = de/dx, the residual
// r = e + A (y - x) is normal with covariance C = A R A' + Q.
#pragma once

#include <memory>
#include <vector>

#include "core/series.hpp"
#include "estimation/minimiser.hpp"
#include "estimation/noise.hpp"

namespace nearflow {

/// A zero-mean normal prior, whose precision maximises the evidence within limits.
struct Prior {
  double precision, least, most;
};

struct JointEstimate {
  Eigen::VectorXd weights;
  Series states;
  Noise noise;
  std::vector<Prior> priors = {};
  double damping = 1;
  /// -2 log of the likelihood, and of Laplace's evidence. Infinite if the fit broke down.
  double deviance = 0, cost = 0;
  int defects = 0;
  double determined = 0;  ///< How many of the weights the data determines, and not their prior.
};

/// Solves with C at one estimate: exactly where C is banded, and strip by strip on a grid.
class Whitener {
 public:
  virtual ~Whitener() = default;
  /// G' C^-1 G and -G' C^-1 r, where G = de/dw. `through_covariance`, the descent also counts how
  /// the weights change C.
  virtual NormalEquations normal_equations(bool through_covariance) = 0;
  /// G' C^-1 times the change of the defects under other weights. Empty where that is too dear.
  virtual Eigen::VectorXd projected_change(const Eigen::VectorXd& /*weights*/) const { return {}; }
  virtual std::unique_ptr<Whitener> with_weights(const Eigen::VectorXd& weights) const = 0;
  virtual double deviance_under(const Noise& noise) const = 0;
  /// Takes a share of the step to the likeliest states, y - R A' C^-1 r.
  virtual void move(Series& states, double share) = 0;
  virtual NoiseRatios noise_ratios() = 0;

  double squares = 0;   ///< r' C^-1 r
  double deviance = 0;  ///< That and log det C. It is not finite if the law has broken down.
  int defects = 0, missing = 0, bandwidth = 0;
};

class StateSpaceModel {
 public:
  virtual ~StateSpaceModel() = default;
  /// The data and the executor must outlive it. It is null if the law cannot be followed.
  virtual std::unique_ptr<Whitener> whitener(const Series& data, const JointEstimate& at,
                                             bool for_weights, const Executor& executor) const = 0;

  /// For each weight: which prior it has, and its precision over that prior's. They are empty where
  /// there are none, and where all are one.
  std::vector<int> weight_groups;
  std::vector<double> weight_stiffness;
  /// An upper triangle, if derivatives are taken along other directions than the weights' own.
  Eigen::MatrixXd basis;
};

}  // namespace nearflow
