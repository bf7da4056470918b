// The settings of a training.
#pragma once

#include <any>
#include <string>
#include <vector>

#include "kernels/tsit5.hpp"

namespace nearflow {

/// The share of a training's last steps that take all pairs of a batch, and not only those in its
/// blocks. The blocks' noise would otherwise stay in the weights.
inline constexpr double kShareWithoutBlocks = 0.18;

struct MethodInfo;

/// The keys under [model] and [train], and a method with its own keys.
struct TrainingSettings {
  int width = 0, depth = 0;
  int radius = 0;  ///< Of a network that a ring's sites share. Zero for a dense one.
  int steps = 0, batch = 0, horizon = 0, validate_every = 0, patience = 0, max_solver_steps = 0;
  std::string parents;  ///< "learnt" gives each variable a law of its own over a few others.
  std::string activation = "gelu_tanh";
  std::string optimizer, schedule, keep;
  double learning_rate = 0, beta1 = 0, beta2 = 0, epsilon = 0, weight_decay = 0;
  double input_scale = 0, output_scale = 0, rtol = 0, atol = 0;
  double clip = 0;  ///< The largest norm of a gradient. Zero for any.
  std::vector<double> bandwidths;

  const MethodInfo* method = nullptr;
  std::any options;  ///< A struct that the method declares.

  /// Of training, and of a model's rollouts.
  Tolerances tolerances() const { return {rtol, atol, max_solver_steps}; }
};

}  // namespace nearflow
