// A flow in which each variable is driven by a few others.
#pragma once

#include <memory>

#include "dynamics/equations.hpp"
#include "dynamics/law.hpp"

namespace nearflow {

/// One variable's equation, in the data's own units.
struct Node {
  Eigen::MatrixXd gathered(const MatrixView& points) const { return points(Eigen::all, parents); }
  Law::Values evaluate(const MatrixView& points, bool with_jacobians = true) const {
    return law->evaluate(weights, gathered(points), with_jacobians);
  }

  std::vector<int> parents;        ///< Sorted channels: the variables, and then any inputs.
  std::shared_ptr<const Law> law;  ///< Of one value, with a derivative in each parent.
  Eigen::VectorXd weights;
};

using Graph = std::vector<Node>;

Graph graph_of(const Equations& system);

/// The growth rates of so many leading tangent vectors along the runs of some states, which are
/// `step` apart. The first `aligning` rows of each run only turn them.
Points growth_on_graph(const Graph& graph, const MatrixView& states, const std::vector<Range>& runs,
                       double step, int count, int aligning);

}  // namespace nearflow
