// Gauss-Newton shadowing: a model's weights, the clean states and the noise levels, all estimated
// together. It is variable projection on weak-constraint 4D-Var. docs/fit-method.md has the
// formulas.
#pragma once

#include <memory>

#include "assimilation/banded.hpp"
#include "core/executor.hpp"
#include "core/linear_algebra.hpp"
#include "core/series.hpp"

namespace nearflow {

/// A model's defects at some weights and states, with their derivatives in the weights.
class Linearised {
 public:
  virtual ~Linearised() = default;
  /// Writes de/dw for some of the defects, each into a zeroed row of `columns` numbers.
  virtual void weight_slopes(Range rows, double* out, int columns) const = 0;
  /// The gradient in the weights of the sum of factors(i) * values(i).
  virtual Eigen::VectorXd value_gradient(const Eigen::VectorXd& factors) const = 0;
  /// The gradient in the weights of the sum of factors(i, k) * slopes(i, k).
  virtual Eigen::VectorXd slope_gradient(const RowMatrix& factors) const = 0;

  Defects defects;
};

class DefectModel {
 public:
  virtual ~DefectModel() = default;
  /// Defect i belongs to channel i % outputs(). Later channels are inputs, which are known exactly.
  virtual int outputs() const = 0;
  /// For each weight, which of the priors it has. Only `fit_jointly` has priors.
  virtual std::vector<int> weight_groups() const { return {}; }
  virtual std::unique_ptr<Linearised> linearise(const Eigen::VectorXd& weights,
                                                const Series& states) const = 0;
};

/// A zero-mean normal prior, whose precision maximises the evidence within limits.
struct Prior {
  double precision, least, most;
};

/// The data must be standardised. Noises are standard deviations, one for each output.
struct JointEstimate {
  Eigen::VectorXd weights;
  std::vector<Prior> priors;
  Series states;
  std::vector<double> noise, process_noise;
  std::vector<double> least_noise;
  bool noise_is_known = false;
  /// The noise is autoregressive with this coefficient. It is estimated unless it is exactly zero.
  double noise_memory = 0;

  double most_process_noise = INFINITY;  ///< Relative to the observation noise.
  /// A missing value counts as seen where its state now is, with this noise. That only damps its
  /// steps.
  double stand_in_noise = 0.5;

  double damping = 1;
  /// -2 log of the likelihood, and of Laplace's evidence. Infinite if the fit broke down.
  double deviance = 0;
  double cost = 0;
  int defects = 0;
};

/// What each missing value adds to a cost: log(2 pi) and the log of its stand-in's variance.
inline constexpr double kCostOfMissingValue = 0.45;

/// Iterates on everything, until the evidence stops rising. NaN in the data is a missing value.
void fit_jointly(const DefectModel& model, const Series& data, int most_iterations,
                 JointEstimate& estimate, const Executor& executor);

/// Iterates on the states alone.
void smooth_states(const DefectModel& model, const Series& data, int iterations,
                   JointEstimate& estimate);

/// The lower triangle of the inverse of the weights' covariance.
Eigen::MatrixXd precision_of_weights(const DefectModel& model, const Series& data,
                                     const JointEstimate& estimate);

/// Of the last `count` numbers of the states, given the weights.
Eigen::MatrixXd covariance_of_last(const DefectModel& model, const Series& data,
                                   const JointEstimate& estimate, int count);

/// The noise's covariances at lags 0, 1, ..., over the variance of what is new at each sample.
std::vector<double> noise_correlations(double memory);

}  // namespace nearflow
