// From a plan's rows to runs of samples.

#include <algorithm>
#include <cmath>

#include "io/reading/channels.hpp"

namespace nearflow {
namespace {

/// The rows of each run.
std::vector<std::vector<int>> whole_runs(const ReadingPlan& plan, const std::vector<int>& columns,
                                         int spare) {
  const Table& table = plan.table;
  const double longest_step = 1.5 * plan.interval;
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

Samples samples_of(const ReadingPlan& plan, const std::vector<int>& columns,
                   const std::vector<std::vector<int>>& runs) {
  Samples samples{{{static_cast<int>(columns.size()), {}}, {}}, {}, {}};
  for (const std::vector<int>& rows : runs) {
    samples.series.runs.push_back(
        {static_cast<int>(samples.times.size()), static_cast<int>(rows.size())});
    for (const int row : rows) {
      for (const int column : columns)
        samples.series.points.values.push_back(plan.table.rows[row][column]);
      samples.times.push_back(plan.clock.times[row]);
      samples.rows.push_back(plan.table.origin(row));
    }
  }
  return samples;
}

}  // namespace

Samples whole_rows(const ReadingPlan& plan, const std::vector<int>& columns, int spare) {
  return samples_of(plan, columns, whole_runs(plan, columns, spare));
}

Samples timed_rows(const ReadingPlan& plan, const std::vector<int>& columns,
                   bool keeps_empty_ends) {
  std::vector<std::vector<int>> runs(1);
  for (int row = 0; row < std::ssize(plan.clock.times); ++row) {
    if (plan.starts_run[row]) runs.emplace_back();
    if (!std::isnan(plan.clock.times[row])) runs.back().push_back(row);
  }
  const auto has_value = [&](int row) {
    return std::ranges::any_of(plan.variables,
                               [&](int c) { return !std::isnan(plan.table.rows[row][c]); });
  };
  std::erase_if(runs, [&](const auto& rows) { return std::ranges::none_of(rows, has_value); });
  for (std::vector<int>& rows : runs) {
    while (!keeps_empty_ends && !has_value(rows.back())) rows.pop_back();
  }
  return samples_of(plan, columns, runs);
}

}  // namespace nearflow
