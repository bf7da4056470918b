// On a ring, the distribution losses compare patches: a site with those around it, at any place and
// any time of a batch's rollouts.
#pragma once

#include "kernels/backend.hpp"
#include "train/training_data.hpp"

namespace nearflow {

/// Patches side by side around each ring, from a random site on.
void add_tiling_patches(Batch& batch, const Grid& grid, int size, Random& random);

/// For each of `sets` random patches, so many others from the annulus around it. They make a set.
void add_neighboring_patches(Batch& batch, const Series& series, const Grid& grid, int size,
                             Annulus annulus, int sets, int neighbors, Random& random);

}  // namespace nearflow
