// From a table's rows to evenly sampled runs.
#pragma once

#include "core/series.hpp"
#include "io/reading/timeline.hpp"

namespace nearflow {

/// Runs, with the time and the table's row of each sample.
struct Samples {
  Series series;
  std::vector<double> times;
  std::vector<double> rows;
};

/// Splits at gaps and missing values, and resamples at `interval` unless that is how it was
/// sampled.
Samples sample_evenly(const Table& table, const Timeline& timeline, const std::vector<int>& columns,
                      double interval, std::vector<std::string>& notes);

}  // namespace nearflow
