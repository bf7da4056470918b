// One variable's law over its parents, by regression in the weak form: a few terms, or a network.
#pragma once

#include <set>

#include "discovery/form_search.hpp"
#include "discovery/graph/parents.hpp"

namespace nearflow {

struct FittedNode : Node {
  Eigen::MatrixXd root = {};                        ///< Of the covariance of its weights.
  std::shared_ptr<const TermLibrary> library = {};  ///< Null for a network.
  SumOfTerms terms = {};
};

/// What they share. The laws are evaluated at `states`, and the rates are the data's.
struct NodeProblem {
  const WeakRows& rows;
  const Eigen::MatrixXd& states;
  int variable;
  const Parents& parents;
};

/// The kinds of form that a library takes on, such as "tanh(k*x)".
using FormKinds = std::set<std::string>;
FormKinds kinds_in(const FittedNode& node);

/// Goes on from any terms of `before`. It may add forms of some kinds, or of any if that is null.
FittedNode fit_node_terms(const NodeProblem& problem, const FittedNode& before,
                          const FormKinds* kinds);
/// Goes on from any network in `before`.
FittedNode fit_node_network(const NodeProblem& problem, const FittedNode& before);

}  // namespace nearflow
