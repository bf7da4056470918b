// A few delay maps of one recording, and the one estimate that they give together.
#pragma once

#include <optional>

#include "fit/map_fit.hpp"

namespace nearflow {

struct PanelMember {
  std::shared_ptr<const MapView> view;
  MapDesign design;
  std::shared_ptr<const MapFit> fit = {};
  double credit = 0;  ///< Taken off its cost.

  Candidate candidate = {};
  double averaging_error =
      0;  ///< The part of the first exponent's error that any model would have.
  double forecast_error = NAN;  ///< Only where members are weighed by their forecasts.
  double first_error = NAN;     ///< The same for the first cycles alone.
  double free_exponent = NAN;

  double cost() const { return fit->cost() - credit; }
  /// Fits it, unless a scout has, and measures it. Members may do so side by side.
  void complete(const Problem& problem, const Executor& executor);
};

struct MapResult {
  Candidate candidate;  ///< The model that starts its forecasts best, with the panel's exponents.
  Evidence evidence;
  std::vector<double> largest_by_fit;  ///< Each member's first exponent.
};

/// Nothing if every member broke down.
std::optional<MapResult> pool_members(const Problem& problem,
                                      const std::vector<PanelMember>& members);

}  // namespace nearflow
