#pragma once

#include <string>

#include "core/series.hpp"

namespace nearflow {

/// Runs, with the time and the table's row of each sample.
struct Samples {
  Series series;
  std::vector<double> times;
  std::vector<double> rows;
};

/// What reading gives: evenly sampled runs, in the data's own units.
struct Measurements {
  Samples samples;
  std::vector<double> files;  ///< Which table each sample is from.
  std::vector<std::string> columns;
  double dt = 1;  ///< Between rows.
  bool has_dt = false;
  bool in_seconds = false;
  /// Whether every column looks like white noise. They are then all kept, and not embedded.
  bool only_noise = false;
  std::vector<std::string> notes;

  const Series& series() const { return samples.series; }
  int dimension() const { return series().points.dimension; }
};

}  // namespace nearflow
