#pragma once

#include "core/record.hpp"
#include "core/series.hpp"
#include "dynamics/linearise.hpp"
#include "io/files.hpp"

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
  /// A file that a user names, and may have written. Throws InputError.
  static StoredModel read(const Path& path);

  // These work in the data's own units.
  /// Throws InputError unless `state` is one.
  Points one_point(const std::vector<double>& state) const;
  Linearisation linearised(const Points& states, const Executor& executor) const;
  /// The start and the next `steps` states, or as many as come before it escapes.
  Points forecast(const std::vector<double>& from, int steps, double interval) const;
};

/// The same orbits, run through `factor` times as fast.
Network sped_up(Network network, double factor);

}  // namespace nearflow
