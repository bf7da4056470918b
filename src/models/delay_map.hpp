// A delay network as a stored map.
#pragma once

#include "models/delay_network.hpp"
#include "models/model.hpp"

namespace nearflow {

/// Throws StorageError unless the record holds a whole delay map.
std::shared_ptr<const LearntModel> read_delay_map(const Record& record);

/// Throws InputError unless it is a delay map.
std::pair<DelayShape, Eigen::VectorXd> parts_of_map(const LearntModel& model);

/// Its state is a window of samples, oldest first. A step moves that on by one sample, and repeats
/// the inputs.
std::shared_ptr<const LearntModel> delay_map(const DelayShape& shape,
                                             std::span<const double> weights, double interval);

}  // namespace nearflow
