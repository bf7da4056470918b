// A network that all sites of a grid share.
#pragma once

#include "dynamics/grid/grid_system.hpp"
#include "models/model.hpp"

namespace nearflow {

/// mean + std (MLP(z) + linear part), where z are the standardised features.
class LocalNetwork : public Law {
 public:
  /// These take at most kSitesAtOnce points.
  void add_to(const Eigen::VectorXd& weights, const MatrixView& points, Block values,
              Block jacobians) const override;
  void add_weight_jacobian(const Eigen::VectorXd& weights, const MatrixView& points, double* to,
                           int stride) const override;
  /// Once its shape is set.
  GridSystem on(Grid grid, std::vector<Feature> features, const std::vector<double>& weights) const;

  int inputs_of(int layer) const { return layer == 0 ? inputs : width; }
  int outputs_of(int layer) const { return layer == depth ? dimension : width; }
  /// The weights lie as a NetworkShape's, and any linear part follows as outputs x features.
  int offset(int layer) const {
    return layer == 0 ? 0 : offset(layer - 1) + outputs_of(layer - 1) * (inputs_of(layer - 1) + 1);
  }
  int weight_count() const {
    return offset(depth + 1) + (has_linear_part ? dimension * variables : 0);
  }

  int inputs = 0;  ///< The first so many features enter the MLP.
  int width = 0, depth = 1;
  Activation activation = Activation::kSilu;
  bool has_linear_part = false;
  Scaling of_features, of_outputs;

 private:
  struct Pass;
};

/// `scaling` is that of each component, and `system` has a LocalNetwork.
StoredModel local_network_model(const GridSystem& system, const Scaling& scaling, double dt,
                                const std::vector<std::string>& variables);

/// A ring's network, which works in units of `scaling`, as a law in the data's own.
GridSystem system_of_ring(const Grid& grid, const Network& network, const Scaling& scaling);
/// The way back, for the back ends' rollouts. Nothing for any other law, or in other units.
std::optional<Network> ring_network_of(const GridDynamics& dynamics);

/// Throws StorageError.
std::shared_ptr<const LearntModel> read_local_network(const Record& record);

}  // namespace nearflow
