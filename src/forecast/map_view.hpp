// Block means of the rows, in a delay map's coordinates.
#pragma once

#include "core/transform.hpp"
#include "models/model.hpp"
#include "signal/recording.hpp"

namespace nearflow {

/// How a map sees the rows.
struct MapView {
  MapView(const Measurements& grid, int rows_in_sample, double power);
  /// That of a fitted map, on other rows.
  MapView(const StoredModel& stored, int rows_in_sample, int columns, const Measurements& grid);

  /// The means of some runs of the grid, in the map's coordinates. Each sample carries the next
  /// one's inputs.
  Series samples_of(const Series& rows) const;
  /// From the map's coordinates to the data's columns.
  Series restore(const Series& samples) const;

  /// The strongest of its transforms.
  Transform bent() const { return std::ranges::min(transforms, {}, &Transform::power); }

  int factor;
  int outputs;
  std::vector<Transform> transforms;
  Scaling scaling;
  Series all;  ///< Of the whole grid.
};

/// The grid's columns, and then its inputs.
Series rows_with_inputs(const Measurements& grid);

Series first_columns(const Series& series, int count);

}  // namespace nearflow
