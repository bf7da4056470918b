// The likelihood of drift and diffusion. The joint estimator takes a model at its likeliest states,
// which biases it where their uncertainty spans the drift's curvature. This carries the mean and
// the covariance through the drift instead, by Stirling's interpolation (Norgaard and others,
// 2000).
#pragma once

#include "estimation/field_defects.hpp"

namespace nearflow {

/// A part of the variance of a variable's process noise, or of its measurement: a coefficient times
/// a power of one variable, in units of that variable's root mean square.
struct VarianceTerm {
  int variable = 0;
  bool of_measurement = false;
  int factor = 0, power = 0;
  /// Unless it is negative, the term is how far the process noise follows that of this earlier
  /// variable: an entry of a unit triangle, whose rows are then scaled to a root of the
  /// correlations.
  int partner = -1;
};

struct StochasticModel {
  /// They share their weights. The second is null unless the diffusion is given as expressions.
  std::shared_ptr<const Law> drift, diffusion;
  Eigen::VectorXd weights;
  std::vector<VarianceTerm> terms;
  Eigen::VectorXd variances;        ///< Their coefficients: standardised, and over one row.
  std::vector<double> least_noise;  ///< A standard deviation that each measurement has beside them.
  std::vector<double> given_correlation = {};  ///< Row-major. It holds where no term gives any.

  /// Between the process noises. Empty where there is none.
  std::vector<double> correlation() const;
};

/// Matrices have a row for each of the data's and a column for each variable, and are zero where
/// nothing is seen.
struct Innovations {
  Eigen::ArrayXXd errors;  ///< Of each value's forecast.
  Eigen::ArrayXXd log_variances;
  Eigen::ArrayXXd states;     ///< Filtered and standardised.
  Eigen::VectorXd diffusion;  ///< Its mean square over the data: standardised, and over one row.
  double deviance = 0;
  double count = 0;
  /// The sum of the shares of the variances that are not the measurement's.
  double news = 0;
  Eigen::ArrayXXd ends;  ///< The moments at the end of each stretch.

  Eigen::ArrayXXd whitened() const { return errors * (-log_variances / 2).exp(); }
};

/// It runs many stretches of the rows side by side. Each starts where the one before it ended in an
/// earlier pass.
class MomentFilter {
 public:
  /// `guess` has a standardised state for each row, which is NaN where nothing is known.
  MomentFilter(Observations rows, const Points& guess, int dimension);

  Innovations run(const StochasticModel& model) const;
  void start_from(const Innovations& pass);
  const Observations& rows() const { return rows_; }

  int substeps = 1;
  bool has_exposure = false;  ///< Whether each value is the mean since the row before.

 private:
  struct Stretch {
    Range run, rows;  ///< It is at the first of those rows, and forecasts the others.
    bool is_started = false;
  };
  class Block;

  Observations rows_;
  int d_;
  std::vector<Stretch> stretches_;
  Eigen::ArrayXXd starts_;  ///< A row for each stretch, with its mean and then its covariance.
};

}  // namespace nearflow
