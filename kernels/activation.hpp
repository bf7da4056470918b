// The activations of a network.
#pragma once

#include <cstdint>

namespace nearflow {

/// Each is built on s = sigmoid(linear z + cubic z^3). GELU in its tanh form and SiLU are z s, and
/// tanh is 2 s - 1.
enum class Activation : std::uint8_t { kGelu, kTanh, kSilu };

/// As jobs and model files spell them.
inline constexpr const char* kActivationNames[] = {"gelu_tanh", "tanh", "silu"};

inline constexpr double kGeluLinear = 1.5957691216057308;  // 2 sqrt(2 / pi)
inline constexpr double kGeluCubic = 0.044715 * kGeluLinear;

constexpr double linear_part(Activation kind) {
  return kind == Activation::kGelu ? kGeluLinear : (kind == Activation::kTanh ? 2 : 1);
}
constexpr double cubic_part(Activation kind) { return kind == Activation::kGelu ? kGeluCubic : 0; }

}  // namespace nearflow
