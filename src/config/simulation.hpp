// A system's noisy trajectory, as `simulate` gives it.
#pragma once

#include "config/layers.hpp"

namespace nearflow {

struct SimulationOptions {
  std::string system;
  std::vector<std::string> overrides;
  double noise = 0;
  double dt = 0;  ///< Zero for the system's usual one.
  int rows = 30000;
  unsigned seed = 0;
};

/// One noisy run on the attractor. A drive's time starts at zero with it.
struct Simulation {
  std::vector<std::string> variables;
  Points states;
  double dt = 0;
  std::string note = {};
};

/// Throws InputError.
Simulation simulate_system(const SimulationOptions& options, const Executor& executor);

}  // namespace nearflow
