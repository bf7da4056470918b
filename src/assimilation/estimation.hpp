// The parts of an estimation problem: a model's defects, the noises and a prior. The data is a
// standardised series, in which NaN is a value that is missing or hidden.
#pragma once

#include <memory>

#include "assimilation/banded.hpp"
#include "assimilation/noise.hpp"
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
  /// The sum of log |det de/dx'|, which turns the defects' density into that of the states.
  double log_volume = 0;
  /// Of each defect's process noise, where that depends on the state. Otherwise it is empty.
  Eigen::VectorXd process_scale;
};

class DefectModel {
 public:
  virtual ~DefectModel() = default;
  /// For each weight, which of the priors it has. Empty where there are none.
  virtual std::vector<int> weight_groups() const { return {}; }
  /// For each weight, its precision over that of its prior. Empty where all are one.
  virtual std::vector<double> weight_stiffness() const { return {}; }
  /// An upper triangle, if derivatives are taken along other directions than the weights' own.
  virtual Eigen::MatrixXd basis() const { return {}; }
  virtual std::unique_ptr<Linearised> linearise(const Eigen::VectorXd& weights,
                                                const Series& states) const = 0;
};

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

}  // namespace nearflow
