// A small network for each variable, which sees only its parents.
#pragma once

#include "dynamics/graph.hpp"
#include "models/model.hpp"

namespace nearflow {

/// A linear part and one layer of hyperbolas and algebraic sigmoids, on standardised parents. Its
/// weights are the bias and the factors of the linear part, the same for each unit, and then the
/// units' factors.
class NodeNetwork : public Law {
 public:
  static constexpr int kUnits = 12;
  static int size_for(int parents) { return (parents + 1) * (kUnits + 1) + kUnits; }

  /// `scaling` is that of the parents, and `unit` that of its value.
  NodeNetwork(Scaling scaling, double unit);

  void add_to(const Eigen::VectorXd& weights, const MatrixView& points, Block values,
              Block jacobians) const override;
  Eigen::MatrixXd regressors(const Eigen::VectorXd& weights,
                             const MatrixView& points) const override;

  const double size;

 private:
  Eigen::MatrixXd standardised(const MatrixView& points) const;

  Scaling scaling_;
};

/// Each law is a NodeNetwork with this scaling, whose channels beyond the nodes' are inputs.
StoredModel graph_model(const Graph& graph, const Scaling& scaling, double dt,
                        std::vector<std::string> channels);
/// Of such a model, or of equations.
Graph graph_of(const StoredModel& stored);
std::shared_ptr<const LearntModel> read_graph_model(const Record& record);

}  // namespace nearflow
