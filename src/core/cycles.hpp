// Coordinates that are periodic, such as angles and the time of a drive.
#pragma once

#include "core/points.hpp"

namespace nearflow {

/// The standard deviation of an angle that is spread evenly over its circle.
inline constexpr double kSpreadOfAngle = 1.8138;

/// The coordinates of a state that come back to themselves: angles, and the time of a drive.
struct Cycles {
  std::vector<double> periods;  ///< Zero for any other coordinate. Empty if there are none.
  /// Whether the last coordinate is the time, which is none of the system's own variables.
  bool ends_in_time = false;

  bool any() const { return !periods.empty(); }
  bool has(int coordinate) const { return any() && periods[coordinate] > 0; }
  int own(int dimension) const { return dimension - (ends_in_time ? 1 : 0); }

  /// For coordinates that are divided by `units`.
  Cycles in_units(const std::vector<double>& units) const;
  /// To within half a period of zero.
  Points wrapped(Points points) const;
  /// The system's own variables, with each angle as a point on a circle as long as its period.
  /// Distances there are those between states.
  Points comparable(Points points) const;
  /// Each periodic coordinate becomes the cosine and the sine of its phase.
  Points as_phases(const Points& points) const;
};

}  // namespace nearflow
