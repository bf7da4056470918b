// Where a model goes by itself. States are in the model's own, standardised coordinates.
#pragma once

#include "dynamics/lyapunov.hpp"

namespace nearflow {

struct Attractor {
  /// Runs the model from `near`, or from around the origin if that is empty. A time scale of zero
  /// is estimated. Throws InputError if every run escapes.
  Attractor(const Dynamics& model, Points near, double known_timescale, const Executor& executor);

  double timescale = 0;
  Points starts;  ///< The ends of the runs that stay.
  Points states;  ///< Their second halves.
  bool is_point = false;
  Spectrum spectrum;
};

/// For so many time scales, each of which is one stop.
FlowSpec precise_flow(int cycles, double timescale);

}  // namespace nearflow
