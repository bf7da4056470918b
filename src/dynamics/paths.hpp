// Paths of dynamics that noise drives, by Strang's splitting into Wiener increments and Runge-Kutta
// steps. Starts 2 k and 2 k + 1 get opposite increments, so that few paths give a good mean.
#pragma once

#include "core/random.hpp"
#include "dynamics/lyapunov.hpp"

namespace nearflow {

struct PathSpec {
  int stops = 1;
  double interval = 0;
  int steps = 1;  ///< Of a flow, from one stop to the next.
  double escape_radius = 100;
};

/// The fastest rate of a flow near some states, or of its diffusion's dependence on the state.
double fastest_rate(const Dynamics& model, const Points& states);

/// So many steps in `interval` keep the spread of paths near `states` right to a part in 1,000.
int steps_of_paths(const Dynamics& model, const Points& states, double interval);

/// As sample_flow.
Points sample_paths(const Dynamics& model, const Points& starts, const PathSpec& spec,
                    Random& random, const Executor& executor);

/// As lyapunov_spectrum, for neighbours that get the same noise.
Spectrum driven_spectrum(const Dynamics& model, const Points& starts, const PathSpec& spec,
                         int aligning_stops, Random& random, const Executor& executor);

}  // namespace nearflow
