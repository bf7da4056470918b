// A multilayer perceptron as the vector field of a flow, or as a map.
#pragma once

#include "models/model.hpp"

namespace nearflow {

/// Of a "weight" or a "bias" in a model's file.
std::string layer_path(int layer, const char* part);

/// One of the back ends' own. Throws StorageError.
Activation activation_named(const std::string& name);

std::shared_ptr<const LearntModel> network_model(Network network);
/// With an activation that the back ends may lack. Throws StorageError for an unknown one.
std::shared_ptr<const LearntModel> network_model(Network network, const std::string& activation);

/// It gives the state that follows after `interval`.
std::shared_ptr<const LearntModel> network_map(Network network, double interval);

/// These throw StorageError unless the layers make an MLP of one width.
Network read_network(const Record& record);
std::shared_ptr<const LearntModel> read_network_model(const Record& record);
std::shared_ptr<const LearntModel> read_network_map(const Record& record);

}  // namespace nearflow
