// Snapshots of a grid, their parts, and their resampling in Fourier space.
#pragma once

#include "core/executor.hpp"
#include "signal/measurements.hpp"

namespace nearflow {

/// Some rows, at some sites. Along an axis that is periodic, the sites may reach past its ends.
struct Box {
  Range rows;
  std::array<Range, 2> sites;
};

/// More values than these would only sharpen what is already known to a part in a thousand.
inline constexpr double kValuesOfSample = 1.6e5;

/// Snapshots of a grid, in the data's own units. NaN is a value that was not seen.
struct Movie {
  static Movie of(const Measurements& measured) {
    return {measured.space,
            measured.series(),
            measured.dt,
            {measured.is_open, measured.is_open && measured.space.axes() > 1}};
  }

  Grid grid;
  Series rows;
  double dt = 1;
  std::array<bool, 2> is_open{};

  int length() const { return static_cast<int>(rows.points.size()); }
  const std::vector<double>& values() const { return rows.points.values; }
  double share_seen() const;

  Box whole() const { return {{0, length()}, {{{0, grid.extent(0)}, {0, grid.extent(1)}}}}; }
  /// The middle of the grid in the first rows, with about `most` values or fewer.
  Box sample(double most) const;
  /// It is open along each axis that the box cuts.
  Movie part(const Box& box) const;
  /// That part of other states on this grid.
  Points part_of(const Points& states, const Box& box) const;
};

/// The same periodic domain, with so many sites.
Grid regridded(const Grid& grid, const std::vector<int>& shape);

/// Keeps the Fourier modes that both grids have.
Points resampled(const Points& states, const Grid& from, const Grid& to, const Executor& executor);

}  // namespace nearflow
