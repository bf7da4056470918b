// A network's shape and weights.
#pragma once

#include <cstddef>
#include <vector>

#include "kernels/activation.hpp"

namespace nearflow {

inline constexpr int kMaxDepth = 8;

/// An MLP [dimension, width, ..., width, dimension] with `depth` hidden layers. With a radius, the
/// state is a ring of sites, and the MLP takes the window around each site to that site's rates.
/// Parameters are flat: for each layer the weights (outputs x inputs, row-major), then the bias.
struct NetworkShape {
  int dimension = 0;
  int width = 64;
  int depth = 2;
  Activation activation = Activation::kGelu;
  int radius = 0;
  int components = 1;  ///< Of a ring's site.

  constexpr int sites() const { return radius > 0 ? dimension / components : 1; }
  constexpr int layers() const { return depth + 1; }
  constexpr int inputs(int layer) const {
    return layer > 0 ? width : (radius > 0 ? (2 * radius + 1) * components : dimension);
  }
  constexpr int outputs(int layer) const { return layer < depth ? width : dimension / sites(); }
  /// Where an input of a site lies in the state.
  constexpr int source(int site, int input) const {
    return ((site - radius) * components + input + dimension) % dimension;
  }
  constexpr int weight_offset(int layer) const {
    return layer == 0 ? 0 : width * (inputs(0) + 1) + (layer - 1) * width * (width + 1);
  }
  constexpr int bias_offset(int layer) const {
    return weight_offset(layer) + outputs(layer) * inputs(layer);
  }
  constexpr int parameter_count() const { return bias_offset(depth) + outputs(depth); }

  bool operator==(const NetworkShape&) const = default;
};

struct Network {
  NetworkShape shape;
  std::vector<double> parameters;
};

}  // namespace nearflow
