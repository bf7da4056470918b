// A state-space model whose defects each read a few neighbouring samples, so that C is banded.
#pragma once

#include "estimation/banded.hpp"
#include "estimation/state_space.hpp"

namespace nearflow {

/// A model's defects at some weights and states, with their derivatives in the weights.
class Linearised {
 public:
  virtual ~Linearised() = default;
  /// Writes de/dw for some of the defects, each into a zeroed row of `columns` numbers.
  virtual void weight_jacobian(Range rows, double* out, int columns) const = 0;
  /// The gradient in the weights of the sum of factors(i) * values(i).
  virtual Eigen::VectorXd value_gradient(const Eigen::VectorXd& factors) const = 0;
  /// The gradient in the weights of the sum of factors(i, k) * jacobian(i, k).
  virtual Eigen::VectorXd jacobian_gradient(const RowMatrix& factors) const = 0;

  Defects defects;
  /// The sum of log |det de/dx'|, which turns the defects' density into that of the states.
  double log_volume = 0;
  /// Of each defect's process noise, where that depends on the state. Otherwise it is empty.
  Eigen::VectorXd process_scale;
  /// What an instrument adds to each number of the states. Empty if it shows them as they are.
  Eigen::VectorXd offsets;
};

/// Threads share groups of whole runs. Each has a Gram matrix of its own, which fewer values than
/// these would not repay.
inline constexpr int kValuesOfSegment = 1100;

/// Its data is standardised.
class DefectModel : public StateSpaceModel {
 public:
  virtual std::unique_ptr<Linearised> linearise(const Eigen::VectorXd& weights,
                                                const Series& states) const = 0;
  /// The defects alone.
  virtual Eigen::VectorXd values(const Eigen::VectorXd& weights, const Series& states) const {
    return linearise(weights, states)->defects.values;
  }
  std::unique_ptr<Whitener> whitener(const Series& data, const JointEstimate& at, bool for_weights,
                                     const Executor& executor) const override;
  /// The covariance of the last `count` numbers of the states, given the weights.
  Eigen::MatrixXd covariance_of_last(const Series& data, const JointEstimate& at, int count) const;
};

}  // namespace nearflow
