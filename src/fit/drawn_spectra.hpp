// The exponents of fitted equations, over draws of their weights.
#pragma once

#include "fit/spectrum.hpp"

namespace nearflow {

/// A map's time scale is a few steps, which are cheap.
inline constexpr int kIterationsInStop = 10;

/// So many time scales at the start of each run only turn the tangent frame.
inline constexpr double kCyclesOfAligning = 2.5;

struct DrawnEquations {
  /// The equations, and their exponents along the cleaned data, under a draw. -1 is the estimate.
  std::function<Equations(int draw)> system;
  std::function<Spectrum(int draw)> along;
  Scaling scaling;
  Points states;  ///< Standardised, to start free runs from. Empty if there can be none.
  double timescale = 1;
};

/// The mean of some spectra, with their spread for its error.
Spectrum over_draws(const std::vector<Spectrum>& draws);
/// For some of the draws. Empty if the runs escape.
std::vector<Spectrum> of_free_runs(const DrawnEquations& drawn, const Executor& executor);
/// Orbits whose period depends on their size part linearly, which a finite run takes for growth.
double shear_of(const DrawnEquations& drawn);
SpectrumFit spectrum_of(const DrawnEquations& drawn, const Executor& executor);

/// Whether every free run of the best weights does so in the end.
bool comes_to_rest(const DrawnEquations& drawn, const Executor& executor);

}  // namespace nearflow
