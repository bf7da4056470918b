// Evenly sampled runs, their splits and their scaling.
#pragma once

#include <cstdint>
#include <vector>

#include "core/points.hpp"
#include "core/random.hpp"

namespace nearflow {

/// Evenly sampled runs, one after another. No window ever spans two runs.
struct Series {
  Points points;
  std::vector<Range> runs;

  static Series of_equal_runs(Points points, int length);

  /// The points that have `horizon` more after them in their run.
  std::vector<std::uint32_t> window_starts(int horizon) const;
  Series with_noise(double level, Random random) const;
  int longest_run() const;
  /// The samples of `range`, in the runs that they lie in.
  Series part(Range range) const;
  void append(const Series& other) {
    const auto offset = static_cast<int>(points.size());
    for (const Range& run : other.runs) runs.push_back({offset + run.first, run.count});
    points.push_back(other.points.values);
  }
};

struct Split {
  Series kept;
  Series held_out;
};

/// The part that is held out of one of so many equal stretches of `size` samples.
Range held_out_part(int size, double fraction, int stretch, int stretches);

/// Cuts a series into equal stretches, and holds out `fraction` of each from its end.
Split hold_out(const Series& series, double fraction, int stretches);

/// At most `most` samples, in a few stretches that are spread over the series.
Series at_most(const Series& series, int most);
/// A run for each of `pasts`.
Series windows(const Series& rows, const std::vector<Range>& pasts);

/// standardised = (u - mean) / std
struct Scaling {
  std::vector<double> mean;
  std::vector<double> std;

  static Scaling of(const Points& points);
  Points standardise(Points points) const;
  Points restore(Points points) const;
};

}  // namespace nearflow
