// Runs of samples, their splits and their scaling.
#pragma once

#include <cstdint>
#include <vector>

#include "core/points.hpp"
#include "core/random.hpp"

namespace nearflow {

/// Runs, one after another. No window ever spans two runs.
struct Series {
  Points points;
  std::vector<Range> runs;
  std::vector<double> times = {};  ///< Empty if the samples are evenly spaced.

  static Series of_equal_runs(Points points, int length);

  /// The points that have `horizon` more after them in their run.
  std::vector<std::uint32_t> window_starts(int horizon) const;
  Series with_noise(double level, Random random) const;
  int longest_run() const;
  /// The samples of `range`, in the runs that they lie in.
  Series part(Range range) const;
  /// Of each run, the first sample and each that is `stride` further on.
  Series every(int stride) const;
  Series with(Points other) const { return {std::move(other), runs, times}; }
  /// From a sample to the next of its run, where even ones are `usual` apart.
  double step_after(std::size_t sample, double usual) const {
    return times.empty() ? usual : times[sample + 1] - times[sample];
  }
  double mean_step(double usual) const;
  void append(const Series& other) {
    const auto offset = static_cast<int>(points.size());
    for (const Range& run : other.runs) runs.push_back({offset + run.first, run.count});
    points.push_back(other.points.values);
    times.insert(times.end(), other.times.begin(), other.times.end());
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
  Scaling of_some(const std::vector<int>& coordinates) const {
    Scaling own;
    for (const int c : coordinates) own.mean.push_back(mean[c]), own.std.push_back(std[c]);
    return own;
  }
  Points standardise(Points points) const;
  Points restore(Points points) const;
};

}  // namespace nearflow
