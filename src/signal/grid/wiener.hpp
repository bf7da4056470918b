// What a movie's power in wavenumber and frequency says of it, before any law is known.
#pragma once

#include "signal/grid/movie.hpp"
#include "signal/recording.hpp"

namespace nearflow {

struct Wiener {
  Wiener(const Movie& movie, const Executor& executor);

  Points smoothed;  ///< By Wiener's filter, with the missing values filled in.
  Points passed;    ///< By one that leaves the signal whole, wherever it stands above the noise.
  std::vector<double> noise;  ///< The level of the floor, in each component.
  double timescale = 0;       ///< The period of the signal's root mean square frequency.
  double signal_share = 0;    ///< Of the variance.
  /// Along each axis, the most cycles to a site at which the signal still shows.
  std::array<double, 2> edge{};
  /// Where it would fall to a hundredth of the noise, if it went on falling as it does there.
  std::array<double, 2> end{};
};

/// As describe_rows. It finds the noise of each component, and the time scale.
Recording describe_snapshots(Measurements measured, const Preparation& options);

/// With each missing value on the line between those before and after it, or else at the mean.
Points interpolated(const Movie& movie);

}  // namespace nearflow
