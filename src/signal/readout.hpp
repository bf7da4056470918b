// A linear interpolation from block means back to the rows.
#pragma once

#include "core/record.hpp"
#include "core/series.hpp"

namespace nearflow {

/// The way back from means of `factor` rows to the rows: the linear interpolation that fits the
/// data best.
struct Readout {
  /// Means on each side of a row's own that it depends on.
  static constexpr int kHalfWidth = 3;

  /// Each run of `means` belongs to the next run of `rows` that has a block, and ends with it.
  static Readout fit(const Series& rows, const Series& means, int factor);

  /// The last `count` rows of a run of means. They may start up to a block before it.
  Points rows_of(const Points& means, int count) const;

  Record to_record() const;
  static Readout from_record(const Record& record);

  int factor = 1;
  /// [column][row of a window, from a block before it][mean of the window, and a one]
  std::vector<double> weights;
  std::vector<double> error;  ///< Its standard deviation in each column.
};

}  // namespace nearflow
