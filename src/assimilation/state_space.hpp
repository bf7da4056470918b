#pragma once

#include "dynamics/dynamics.hpp"

namespace nearflow {

/// Column k of the data is coordinate coordinates[k] of the state, plus noise of size noise[k].
/// Other coordinates are hidden.
struct Observation {
  std::vector<int> coordinates;
  std::vector<double> noise;
};

struct Defects;

/// Noises are standard deviations.
struct StateSpaceModel {
  const Dynamics* dynamics = nullptr;
  double dt = 0;                      ///< Between samples. A map's own interval.
  std::vector<double> process_noise;  ///< Over one interval, in each coordinate.
  Observation observation;

  /// Between each state of a run and the next.
  Defects defects(const Points& states) const;
};

}  // namespace nearflow
