// Missing rows: bridging, filling and cutting at them.
#pragma once

#include "signal/measurements.hpp"

namespace nearflow {

/// Joins the runs of a file that at most `longest` missing rows part, with NaN for those rows.
/// Inputs are drawn straight across.
Measurements bridge_gaps(const Measurements& measured, int longest);

/// Cuts runs at missing values, and drops those.
Series without_gaps(const Series& series);

/// Draws a straight line across each gap. One at the end of a run is held level.
Series with_gaps_filled(Series series);

/// The means of each `factor` samples, counted back from the end of each run. A block with a gap is
/// a gap, unless the line across it fills under a third of the block.
Series means_from_end(const Series& series, int factor);

}  // namespace nearflow
