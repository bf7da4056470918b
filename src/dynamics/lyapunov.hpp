// Lyapunov spectra of free runs, their errors, and the Kaplan-Yorke dimension.
#pragma once

#include <vector>

#include "dynamics/flow.hpp"

namespace nearflow {

struct Spectrum {
  std::vector<double> exponents;        ///< Largest first. NaN if every trajectory was lost.
  std::vector<double> standard_errors;  ///< Of the mean over trajectories.
  double lost_fraction = 0;             ///< Trajectories that escaped, and were left out.

  /// From each exponent with its standard error, in any order.
  static Spectrum of(std::vector<std::pair<double, double>> estimates);
  /// The means of the first `count` exponents of each trajectory. One that was lost has none.
  static Spectrum over_starts(std::vector<std::vector<double>> by_start, int count);
};

/// NaN unless the exponents add up to less than zero.
double kaplan_yorke_dimension(const std::vector<double>& exponents);

/// The means of growth rates along an orbit. Their errors come from the scatter between tapered
/// parts of it. Without the taper, the growth and shrinking within each cycle would pass for
/// scatter.
Spectrum mean_rates(const Points& rates);

/// The Lyapunov spectrum by Shimada and Nagashima's method, as the mean over `starts`.
/// The first `aligning_stops` of the flow's stops only turn the tangent frame.
Spectrum lyapunov_spectrum(const Dynamics& field, const Points& starts, const FlowSpec& spec,
                           int aligning_stops, const Executor& executor);

}  // namespace nearflow
