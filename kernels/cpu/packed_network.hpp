// A network's weights in the layout of the CPU kernels.
#pragma once

#include "core/points.hpp"
#include "kernels/cpu/buffer.hpp"
#include "kernels/network.hpp"

namespace nearflow::cpu {

/// Where parameters, and their gradients, lie for the SIMD kernels. Every matrix has rows of
/// `width` hidden units: the first layer is stored transposed, and the others as they are.
/// Padding units have zero weights, so they have no effect.
struct PackedLayout {
  static constexpr int kWidthMultiple = 64;

  explicit PackedLayout(const NetworkShape& network_shape)
      : shape(network_shape), width(round_up(shape.width, kWidthMultiple)) {}

  int weights(int layer) const {
    return layer == 0 ? 0 : width * (shape.inputs(0) + 1 + (layer - 1) * (width + 1));
  }
  int bias(int layer) const {
    return weights(layer) + width * (layer == 0
                                         ? shape.inputs(0)
                                         : (layer == shape.depth ? shape.outputs(layer) : width));
  }
  int size() const { return bias(shape.depth) + kWidthMultiple; }

  /// Calls visit(index in Network::parameters, index here) for every parameter.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for (int layer = 0; layer < shape.layers(); ++layer) {
      const int inputs = shape.inputs(layer);
      const int input_stride = layer == 0 ? width : 1;
      for (int out = 0; out < shape.outputs(layer); ++out) {
        const int flat = shape.weight_offset(layer) + out * inputs;
        const int packed = weights(layer) + out * (layer == 0 ? 1 : width);
        for (int in = 0; in < inputs; ++in) visit(flat + in, packed + in * input_stride);
        visit(shape.bias_offset(layer) + out, bias(layer) + out);
      }
    }
  }

  NetworkShape shape;
  int width;
};

template <class T>
class PackedNetwork {
 public:
  explicit PackedNetwork(const NetworkShape& shape)
      : layout(shape), values_(layout.size()), transposed_(layout.size()) {}
  explicit PackedNetwork(const Network& network) : PackedNetwork(network.shape) { load(network); }

  void load(const Network& network) {
    layout.for_each(
        [&](int flat, int packed) { values_[packed] = static_cast<T>(network.parameters[flat]); });
    const int width = layout.width;
    for (int layer = 1; layer < layout.shape.depth; ++layer) {
      const T* from = weights(layer);
      T* to = &transposed_[layout.weights(layer)];
      for (int out = 0; out < width; ++out) {
        for (int in = 0; in < width; ++in) to[in * width + out] = from[out * width + in];
      }
    }
  }

  const T* weights(int layer) const { return &values_[layout.weights(layer)]; }
  const T* bias(int layer) const { return &values_[layout.bias(layer)]; }
  /// Inputs x outputs, for any layer but the last.
  const T* by_input(int layer) const {
    return layer == 0 ? weights(0) : &transposed_[layout.weights(layer)];
  }

  PackedLayout layout;

 private:
  Buffer<T> values_;
  Buffer<T> transposed_;
};

}  // namespace nearflow::cpu
