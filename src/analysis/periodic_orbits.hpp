// Periodic orbits, seeded from the close returns of runs (Auerbach and others 1987).
#pragma once

#include "analysis/closed_orbit.hpp"

namespace nearflow {

struct PeriodicOrbit {
  ClosedOrbit orbit;
  Eigen::VectorXd unknowns;
  Points crossings;
  std::vector<std::complex<double>> multipliers;  ///< The largest first.

  double period() const { return orbit.period_at(unknowns); }
  /// The same orbit of a model that differs a little. Nothing if that has none.
  std::optional<PeriodicOrbit> under(std::shared_ptr<const Dynamics> other) const;
};

/// Those of up to `most` crossings, the shortest first.
std::vector<PeriodicOrbit> find_periodic_orbits(const std::shared_ptr<const Dynamics>& model,
                                                const std::vector<Crossings>& runs, Section section,
                                                int most, const Executor& executor);

/// An orbit that takes so many crossings, and about so long. It has yet to be solved for.
ClosedOrbit orbit_of(std::shared_ptr<const Dynamics> field, int variables, bool has_parameter,
                     int crossings, double period);

}  // namespace nearflow
