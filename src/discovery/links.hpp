// Who drives whom, by the terms that were found.
#pragma once

#include "discovery/fitted_field.hpp"
#include "discovery/term_search.hpp"

namespace nearflow {

/// One for each ordered pair of variables.
std::vector<FoundEquations::Link> find_links(const TermSearch& search, SparseFit model,
                                             const FittedField& fitted);

/// Gives a link the steepest of one of a law's derivatives over some points, with its error.
/// `root` is of the weights' covariance.
void measure_link(const Law& law, const Eigen::VectorXd& weights, const Eigen::MatrixXd& root,
                  const Eigen::MatrixXd& points, int derivative, FoundEquations::Link& link);

}  // namespace nearflow
