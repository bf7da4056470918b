// A multilayer perceptron as the vector field of a flow.
#pragma once

#include "models/model.hpp"

namespace nearflow {

/// Only GELU in its tanh form has the back ends' fast paths. Throws StorageError for an unknown
/// activation.
std::shared_ptr<const LearntModel> network_model(Network network,
                                                 const std::string& activation = "gelu_tanh");

/// These throw StorageError unless the layers make an MLP of one width.
Network read_network(const Record& record);
std::shared_ptr<const LearntModel> read_network_model(const Record& record);

}  // namespace nearflow
