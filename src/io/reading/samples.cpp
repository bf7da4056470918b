// From a plan's rows to evenly sampled runs.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "io/reading/channels.hpp"

namespace nearflow {
namespace {

/// The rows of each run.
std::vector<std::vector<int>> whole_runs(const ReadingPlan& plan, const std::vector<int>& columns,
                                         int spare) {
  const Table& table = plan.table;
  const double longest_step = (plan.even ? 1.5 : 4) * plan.interval;
  std::vector<std::vector<int>> runs;
  bool broken = true;
  for (int row = 0; row < std::ssize(plan.clock.times); ++row) {
    const auto is_gap = [&](int c) { return std::isnan(table.rows[row][c]); };
    const bool missing =
        std::isnan(plan.clock.times[row]) ||
        2 * std::count_if(columns.begin(), columns.begin() + spare, is_gap) > spare ||
        std::any_of(columns.begin() + spare, columns.end(), is_gap);
    broken = broken || missing || plan.starts_run[row] ||
             plan.clock.times[row] - plan.clock.times[row - 1] > longest_step;
    if (missing) continue;
    if (std::exchange(broken, false)) runs.emplace_back();
    runs.back().push_back(row);
  }
  return runs;
}

/// Cubic Hermite interpolation between rows[i] and rows[i + 1]. Its slopes span two intervals, so
/// two samples that lie close together do not magnify their noise.
double interpolate(const Table& table, const std::vector<double>& times,
                   const std::vector<int>& rows, std::size_t i, int column, double time) {
  const auto value = [&](std::size_t j) { return table.rows[rows[j]][column]; };
  const auto slope = [&](std::size_t j) {
    const std::size_t before = j > 0 ? j - 1 : j;
    const std::size_t after = std::min(j + 1, rows.size() - 1);
    return (value(after) - value(before)) / (times[rows[after]] - times[rows[before]]);
  };
  const double width = times[rows[i + 1]] - times[rows[i]];
  const double s = (time - times[rows[i]]) / width;
  return value(i) + s * s * (3 - 2 * s) * (value(i + 1) - value(i)) +
         width * s * (1 - s) * ((1 - s) * slope(i) - s * slope(i + 1));
}

}  // namespace

Samples sample_evenly(const ReadingPlan& plan, const std::vector<int>& columns, int spare,
                      double interval, std::vector<std::string>& notes) {
  const Table& table = plan.table;
  const bool resample = !plan.even || std::abs(plan.interval / interval - 1) > 1e-4;
  if (resample) {
    notes.push_back(fmt::format(
        "{}: {}, so it is resampled every {:.6g}", table.source,
        plan.even ? "another file is sampled less often" : "the sampling is uneven", interval));
  }
  const std::vector<double>& times = plan.clock.times;
  Samples samples{{{static_cast<int>(columns.size()), {}}, {}}, {}, {}};
  std::vector<double>& values = samples.series.points.values;
  for (const std::vector<int>& rows : whole_runs(plan, columns, spare)) {
    const auto first = static_cast<int>(samples.times.size());
    for (std::size_t i = 0; i < rows.size(); ++i) {
      if (!resample) {
        for (const int column : columns) values.push_back(table.rows[rows[i]][column]);
        samples.times.push_back(times[rows[i]]);
        samples.rows.push_back(table.origin(rows[i]));
      }
      while (resample && i + 1 < rows.size()) {
        const double time =
            times[rows[0]] + static_cast<double>(samples.times.size() - first) * interval;
        if (!(time <= times[rows[i + 1]])) break;
        // Far from zero, an interval can be too small to move a time at all.
        if (samples.times.size() >= 2 * table.rows.size()) break;
        for (const int column : columns)
          values.push_back(interpolate(table, times, rows, i, column, time));
        samples.times.push_back(time);
        samples.rows.push_back(table.origin(rows[i]));
      }
    }
    const int count = static_cast<int>(samples.times.size()) - first;
    if (count > 0) samples.series.runs.push_back({first, count});
  }
  if (samples.series.runs.size() > 1) {
    notes.push_back(fmt::format("{}: split into {} runs at gaps, missing values and new records",
                                table.source, samples.series.runs.size()));
  }
  return samples;
}

}  // namespace nearflow
