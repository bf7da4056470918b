// A field's values and Jacobians at many points.
#pragma once

#include "dynamics/dynamics.hpp"

namespace nearflow {

struct Linearisation {
  Points velocities;              ///< For a map, the images.
  std::vector<double> jacobians;  ///< [point][output][input]
};

Linearisation linearise(const VectorField& field, const Points& states, const Executor& executor);

Points velocities(const VectorField& field, const Points& states);

/// Copies `lanes` points into a block, as [component][kBlock].
void load_block(const Points& points, Range lanes, double* block);

/// Sets the `dimension` tangent blocks that follow a block of states to the unit vectors.
void set_unit_tangents(int dimension, double* block);

}  // namespace nearflow
