// Coordinates that are periodic, such as angles and the time of a drive.
#include "core/cycles.hpp"

#include <cmath>
#include <numbers>

namespace nearflow {
namespace {

Points on_circles(const Points& points, const Cycles& cycles, int count, bool keeps_lengths) {
  Points result(count, {});
  for (int c = 0; c < count; ++c) result.dimension += cycles.has(c) ? 1 : 0;
  for (std::size_t i = 0; i < points.size(); ++i) {
    for (int c = 0; c < count; ++c) {
      if (!cycles.has(c)) {
        result.values.push_back(points[i][c]);
        continue;
      }
      const double radius = cycles.periods[c] / (2 * std::numbers::pi);
      for (const double part : {std::cos(points[i][c] / radius), std::sin(points[i][c] / radius)})
        result.values.push_back(keeps_lengths ? radius * part : part);
    }
  }
  return result;
}

}  // namespace

Cycles Cycles::in_units(const std::vector<double>& units) const {
  Cycles scaled = *this;
  for (std::size_t c = 0; c < periods.size(); ++c) scaled.periods[c] /= units[c];
  return scaled;
}

Points Cycles::wrapped(Points points) const {
  for (std::size_t i = 0; i < points.values.size() && any(); ++i) {
    if (const double period = periods[i % periods.size()]; period > 0)
      points.values[i] = std::remainder(points.values[i], period);
  }
  return points;
}

Points Cycles::comparable(Points points) const {
  if (!any()) return points;
  return on_circles(points, *this, own(points.dimension), true);
}

Points Cycles::as_phases(const Points& points) const {
  return on_circles(points, *this, points.dimension, false);
}

}  // namespace nearflow
