#pragma once

#include "core/record.hpp"
#include "data/series.hpp"
#include "kernels/network.hpp"

namespace nearflow {

/// In the data's own units, du/dt = std * MLP((u - mean) / std).
struct StoredModel {
  Network network;
  Scaling scaling;
  double dt = 0;  ///< The sampling interval of its data. 0 if the file does not say.
  std::vector<std::string> variables;

  Record to_record() const;
  /// Throws StorageError unless the layers make an MLP of one width.
  static StoredModel from_record(const Record& record);
};

}  // namespace nearflow
