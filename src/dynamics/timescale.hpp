// The time scale of a flow or a map, from its states.
#pragma once

#include <optional>

#include "core/points.hpp"

namespace nearflow {

/// The paper's time scale, in samples: the median over dimensions of the period of the most
/// prominent peak in the smoothed mean spectrum. Dimensions without a clear peak are left out, and
/// there is no answer if all are. `runs` holds runs of `length` samples, one after another.
std::optional<double> dominant_period(const Points& runs, int length);

/// The period of a sine with the same spread and speed, as the median over dimensions.
double typical_cycle(const Points& states, const Points& velocities);

}  // namespace nearflow
