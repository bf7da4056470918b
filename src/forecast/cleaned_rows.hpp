// From a model's states back to a value for each row of the recording.
#pragma once

#include <string>

#include "signal/measurements.hpp"
#include "signal/readout.hpp"

namespace nearflow {

/// The rows from each run's means, for each of `grid`'s.
Points cleaned_rows(const Series& grid, const Series& means, const Readout& readout);

/// Puts back what a model has taken out beside the noise, unless that may be coloured. Returns a
/// warning, or nothing if it has left white noise.
std::string mend_cleaned_rows(const Measurements& grid, bool noise_is_coloured, Points& cleaned);

}  // namespace nearflow
