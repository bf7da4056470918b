// The leading Lyapunov exponents of a system on a grid.
#pragma once

#include "dynamics/grid/stepper.hpp"
#include "dynamics/lyapunov.hpp"

namespace nearflow {

struct LeadingSpec {
  int count = 1;
  double interval = 0;  ///< Between orthonormalisations.
  int aligning = 0, stops = 1;
  double tolerance = 1e-4;
  /// A flow that never rests has a zero exponent along itself, which is then given exactly.
  bool keeps_moving = false;
};

/// Along a free run from `start`, which it moves to that run's end. Empty if the run escapes.
Spectrum leading_exponents(const GridSystem& system, std::span<double> start,
                           const LeadingSpec& spec, const Executor& executor,
                           double* work = nullptr);

/// The largest along given states, which are `dt` apart. Disturbances of the sites that are not
/// `counted` are dropped at each step.
Spectrum largest_along(const GridSystem& system, const Series& states, double dt,
                       const std::vector<bool>& counted);

/// The part of some states that lies on a smaller grid, or their repetition on a larger one.
Points tiled(const Points& states, const Grid& from, const Grid& to);

struct GridSpectrum {
  /// As many as the Kaplan-Yorke dimension needs, of runs of each of `systems` from a row of
  /// `states`. The systems may be draws from a posterior, whose scatter then counts in full.
  GridSpectrum(const std::vector<GridSystem>& systems, const Points& states, double timescale,
               const Executor& executor);

  Spectrum spectrum;    ///< Empty if most runs escape.
  Grid grid;            ///< On which it was taken. A large one is stood in for by a smaller.
  double duration = 0;  ///< Of each run.
  /// For each site: the Kaplan-Yorke dimension, and the sum of the positive exponents.
  double dimension_density = NAN, entropy_density = NAN;
};

}  // namespace nearflow
