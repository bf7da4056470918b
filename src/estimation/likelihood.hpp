// What Gauss-Newton shadowing knows around the present states, whatever the model is.
#pragma once

#include <functional>

#include "estimation/defect_model.hpp"

namespace nearflow {

/// Around the present states x, the residual r = e + A (y - x) is normal, with covariance
/// C = A R A' + Q.
struct Likelihood {
  Likelihood(const Linearised& local, const Series& data, const Series& states, const Noise& noise);

  /// To the likeliest states, y - R A' C^-1 r.
  Eigen::VectorXd state_step(const Eigen::VectorXd& multipliers) const {
    return innovations - weighted.transposed_times(multipliers, innovations.size());
  }
  Eigen::VectorXd state_step() const { return state_step(factor.unwhiten(whitened)); }

  int channels;
  Eigen::VectorXd innovations;
  Eigen::Array<bool, Eigen::Dynamic, 1> is_missing;
  Defects weighted;
  BandedCholesky factor;
  Eigen::VectorXd residuals, whitened;
  double deviance;

 private:
  Defects weigh(const Defects& a, const Series& states, const Noise& noise);
};

/// The distribution of the states, given the weights.
struct Posterior {
  Posterior(const Defects& a, const Likelihood& likelihood);

  /// Half the deviance's derivative in each entry of A. A gradient must count how the weights
  /// change C. Otherwise a model that fits poorly would gain by large derivatives, which let the
  /// noise explain more, and its exponent would be too high.
  RowMatrix jacobian_factors(const Defects& a) const;
  /// For each output: the squares that the measurement's noise explains and those that it should,
  /// and then the same for the process noise.
  Eigen::MatrixXd noise_sums(const Defects& a, const Likelihood& likelihood, int outputs) const;

  Eigen::VectorXd multipliers;  ///< C^-1 r
  Eigen::VectorXd step;
  RowMatrix inverse;  ///< The band of C^-1.
  RowMatrix gain;     ///< C^-1 A R, where A has its entries.
};

/// The lower triangle of [G r]' C^-1 [G r], where G = de/dw.
/// `jacobian` is as Linearised::weight_jacobian.
RowMatrix whitened_gram(const BandedCholesky& factor, const Eigen::VectorXd& residuals, int weights,
                        const std::function<void(Range, double*, int)>& jacobian);

}  // namespace nearflow
