// The parts of an estimation problem: a model's defects, the noises and a prior. The data is a
// standardised series, in which NaN is a value that is missing or hidden.
#pragma once

#include <memory>

#include "assimilation/banded.hpp"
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
};

class DefectModel {
 public:
  virtual ~DefectModel() = default;
  /// For each weight, which of the priors it has. Empty where there are none.
  virtual std::vector<int> weight_groups() const { return {}; }
  /// An upper triangle, if derivatives are taken along other directions than the weights' own.
  virtual Eigen::MatrixXd basis() const { return {}; }
  virtual std::unique_ptr<Linearised> linearise(const Eigen::VectorXd& weights,
                                                const Series& states) const = 0;
};

/// A zero-mean normal prior, whose precision maximises the evidence within limits.
struct Prior {
  double precision, least, most;
};

/// Standard deviations, one for each output. Defect i belongs to output i % outputs, and later
/// channels are inputs, which are known exactly.
struct Noise {
  std::vector<double> measurement, process;
  std::vector<double> least = {};  ///< Of the measurement.
  bool is_known = false, holds_process = false;
  /// The measurement's noise is autoregressive with this coefficient. It is estimated unless it is
  /// exactly zero.
  double memory = 0;
  /// The limits of the process noise, as shares of the measurement's, which counts as at least
  /// `least_base` for the first. Below that, C would lose its digits.
  double least_share = 3e-3, least_base = 0, most_share = INFINITY;
  /// A missing value counts as seen where its state now is, with this noise. That only damps its
  /// steps.
  double stand_in = 0.5;

  int outputs() const { return static_cast<int>(measurement.size()); }
  double least_process(int c) const { return least_share * std::max(measurement[c], least_base); }
  /// Whether the process noise is next to its least in every output.
  bool is_deterministic() const;
  /// The measurement's covariances at lags 0, 1, ..., over the variance that is new at each sample.
  std::vector<double> correlations() const;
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
