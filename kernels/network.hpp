#pragma once

#include <cstddef>
#include <vector>

#include "kernels/activation.hpp"

namespace nearflow {

inline constexpr int kMaxDepth = 8;

/// An MLP [dimension, width, ..., width, dimension] with `depth` hidden layers.
/// Parameters are flat: for each layer the weights (outputs x inputs, row-major), then the bias.
struct NetworkShape {
  int dimension = 0;
  int width = 64;
  int depth = 2;
  Activation activation = Activation::kGelu;

  constexpr int layers() const { return depth + 1; }
  constexpr int inputs(int layer) const { return layer == 0 ? dimension : width; }
  constexpr int outputs(int layer) const { return layer == depth ? dimension : width; }
  constexpr int weight_offset(int layer) const {
    return layer == 0 ? 0 : width * (dimension + 1) + (layer - 1) * width * (width + 1);
  }
  constexpr int bias_offset(int layer) const {
    return weight_offset(layer) + outputs(layer) * inputs(layer);
  }
  constexpr int parameter_count() const { return bias_offset(depth) + dimension; }

  bool operator==(const NetworkShape&) const = default;
};

struct Network {
  NetworkShape shape;
  std::vector<double> parameters;
};

}  // namespace nearflow
