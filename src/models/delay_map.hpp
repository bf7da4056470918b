#pragma once

#include "models/model.hpp"

namespace nearflow {

/// Throws StorageError unless the record holds a whole delay map.
std::shared_ptr<const LearntModel> read_delay_map(const Record& record);

struct DelayShape;

/// Its state is a window of samples, oldest first. A step moves that on by one sample, and repeats
/// the inputs.
std::shared_ptr<const LearntModel> delay_map(const DelayShape& shape,
                                             std::span<const double> weights, double interval);

}  // namespace nearflow
