// SOAP (Vyas et al., 2024): the optimiser works on each layer in the eigenbases of its gradients'
// row and column covariances. Directions that the data hardly excites then train as fast as others.
#pragma once

#include <vector>

#include "kernels/network.hpp"
#include "train/adabelief.hpp"

namespace nearflow {

struct Soap {
  /// Like AdaBelief::direction, with the optimiser's moments kept in this basis.
  std::vector<double> direction(const NetworkShape& shape, std::vector<double> gradient,
                                AdaBelief& optimiser, const AdaBelief::Constants& constants);

  /// Square matrices: for each layer, one over its inputs and bias, and one over its outputs.
  std::vector<double> covariances;
  std::vector<double> vectors;
};

}  // namespace nearflow
