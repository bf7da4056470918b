// From a table's rows to evenly sampled runs.
#pragma once

#include "io/reading/timeline.hpp"
#include "signal/measurements.hpp"

namespace nearflow {

/// Splits at gaps and missing values, and resamples at `interval` unless that is how it was
/// sampled.
/// A row may lack up to half of the first `spare` columns, which are NaN there.
Samples sample_evenly(const Table& table, const Timeline& timeline, const std::vector<int>& columns,
                      int spare, double interval, std::vector<std::string>& notes);

}  // namespace nearflow
