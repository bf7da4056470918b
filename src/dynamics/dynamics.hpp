// A flow or a map with its Jacobian, which true systems and learnt models both are.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/cycles.hpp"
#include "kernels/backend.hpp"
#include "kernels/vector_field.hpp"

namespace nearflow {

class GridDynamics;

/// A flow du/dt = f(u) or a map u -> f(u), with its Jacobian. True systems and learnt models are
/// both one.
class Dynamics : public VectorField {
 public:
  /// The time that one iteration of a map stands for. Zero for a flow.
  virtual double map_interval() const { return 0; }
  bool is_map() const { return map_interval() > 0; }
  /// Null unless it is one local law at every site of a grid, which has solvers of its own.
  virtual const GridDynamics* on_grid() const { return nullptr; }

  /// As Backend::rollout. It runs on the host in double, unless the back end has a fused path for
  /// it.
  virtual Points rollout(const Points& starts, const RolloutSpec& spec, Backend& backend,
                         const Executor& executor) const;

  Cycles cycles;  ///< The solver keeps these coordinates within half a period of zero.
  /// The g of du = f dt + g dW after Ito, or of u -> f + g e for a normal e, with a noise of its
  /// own for each coordinate. Null without noise. Only dynamics/paths.hpp heeds it.
  std::shared_ptr<const VectorField> diffusion;
  /// The rows of a lower triangle that mixes those noises. Empty if they are independent.
  std::vector<std::vector<double>> noise_root;
};

/// The one rule for a solver's patience: `tolerances.max_steps` for each of so many stretches of
/// time, and for at least one. A stretch is a training rollout at the training tolerances, and a
/// time scale at the precise ones.
inline Tolerances with_budget(Tolerances tolerances, double stretches) {
  tolerances.max_steps =
      static_cast<int>(std::min(1e9, tolerances.max_steps * std::max(1.0, stretches)));
  return tolerances;
}
inline constexpr int kPreciseSteps = 10'000;

}  // namespace nearflow
