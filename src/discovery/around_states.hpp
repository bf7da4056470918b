// The estimator's problem for some terms, linearised around their states.
#pragma once

#include "discovery/term_search.hpp"
#include "estimation/likelihood.hpp"

namespace nearflow {

/// The model must outlive it.
class AroundStates {
 public:
  AroundStates(const TermSearch& search, const SparseFit& model);
  AroundStates(const AroundStates&) = delete;
  AroundStates& operator=(const AroundStates&) = delete;

  /// The whitened residuals.
  const Eigen::VectorXd& residuals() const { return likelihood_.whitened; }
  /// Half the deviance's derivative in each defect.
  Eigen::VectorXd multipliers() const { return likelihood_.factor.unwhiten(residuals()); }

  Regression regression;

 private:
  const TermsLaw field_;
  const LinearisedField local_;
  const Likelihood likelihood_;
};

}  // namespace nearflow
