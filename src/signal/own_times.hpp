// Rows at the times at which they were measured, and the ways to and from even ones.
#pragma once

#include <span>

#include "signal/measurements.hpp"

namespace nearflow {

/// Cubic Hermite interpolation of values at rising times. Its derivatives span two intervals, so
/// two values that lie close together do not magnify their noise. It is level beyond the ends.
double hermite(std::span<const double> times, std::span<const double> values, double time);

/// The `rows`, which lie at `times`, at other times.
Points interpolated_at(const std::vector<double>& times, const Points& rows,
                       const std::vector<double>& others);

/// Rows that are `dt` apart, each column from its own values. A run ends at a step over `longest`.
Measurements resampled(const Measurements& as_measured, double dt, double longest);

/// Values at the rows of a resampled recording, at the times at which it was measured.
Points at_measured_times(const Measurements& even, const Points& values);

/// Whether each value is told well by its neighbours, or a time scale has very many of them.
bool resampling_is_harmless(const Measurements& even, double timescale);

/// The nodes of a collocation: the rows, with empty ones in the steps that are longer than those
/// around them. A run ends at a step that is `longest` times as long, or far longer still. On a
/// clock that ticks, the nodes are the ticks. A `usual` step takes the place of those around.
Measurements with_nodes(const Measurements& as_measured, int longest, double usual = 0);

/// Only these samples, which are in order.
Measurements rows_of(const Measurements& all, const std::vector<int>& kept);

/// Drops the nodes that are no rows of an uneven recording, here and from what is `beside` them.
void drop_nodes(Measurements& grid, std::initializer_list<Points*> beside);

}  // namespace nearflow
