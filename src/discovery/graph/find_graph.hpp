// A law for each of many variables: the weak form proposes it, and shadowing gives the clean states
// that it is then fitted on.
#pragma once

#include "discovery/graph/node_laws.hpp"
#include "estimation/noise.hpp"
#include "models/model.hpp"

namespace nearflow {

struct FoundGraph {
  Graph graph;
  StoredModel stored;
  std::shared_ptr<FoundEquations> equations;  ///< Null for networks.
  std::vector<FoundEquations::Link> links;
  int doubtful_links = 0;  ///< Parents that others could stand in for, which are not present links.
  Eigen::MatrixXd states;
  Noise noise;  ///< In the data's own units.
  bool leaves_only_noise = false;
  int weights = 0;
};

class GraphSearch {
 public:
  /// Finds the parents. Both must outlive it.
  GraphSearch(const GraphProblem& problem, const Executor& executor);

  /// Whether there are enough rows for that.
  bool is_possible() const { return !parents_.empty(); }
  /// Nothing if a first few variables show that terms are not enough, unless it `insists`.
  std::optional<FoundGraph> terms(bool insists) const;
  /// Without `shadows`, they are those of the weak form alone.
  FoundGraph networks(bool shadows) const;

 private:
  using Fitter = std::function<FittedNode(const NodeProblem&, const FittedNode&)>;
  void fit_all(const Fitter& fit, const Eigen::MatrixXd& states,
               std::vector<FittedNode>& nodes) const;
  /// Gives it the nodes, their noises and then the states that follow from those.
  void shadow(const std::vector<FittedNode>& nodes, int iterations, FoundGraph& found) const;
  void add_links(const std::vector<FittedNode>& nodes, FoundGraph& found) const;
  bool is_explained(const Node& node, int variable) const;

  const WeakRows rows_;
  const Executor& executor_;
  std::vector<Parents> parents_;
};

/// The noises of some rows under a graph, in their own units.
Noise noise_under(const Graph& graph, const WeakRows& rows, const Executor& executor);

}  // namespace nearflow
