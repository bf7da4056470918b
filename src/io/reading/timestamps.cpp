#include "io/reading/timestamps.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/error.hpp"

namespace nearflow {
namespace {

using Stamps = std::vector<std::optional<Timestamp>>;

bool has_dates(const Stamps& stamps) {
  return std::ranges::any_of(stamps, [](const auto& stamp) { return stamp && stamp->has_date(); });
}

/// The seconds of each row, up to the first whose date does not exist in this order.
std::vector<double> seconds_of(const Stamps& dates, const Stamps& clocks, bool day_first) {
  const bool dated = has_dates(dates);
  std::vector<double> times;
  std::optional<int> first_day;
  double wrapped = 0;
  double latest = 0;
  for (std::size_t row = 0; row < dates.size(); ++row) {
    const auto& date = dates[row];
    const auto& clock = clocks[row];
    if (!date || !clock) {
      times.push_back(std::nan(""));
      continue;
    }
    double time = clock->seconds.value_or(0);
    if (dated) {
      const std::optional<int> day = day_first ? date->day_first : date->month_first;
      if (!day) break;
      if (!first_day) first_day = day;
      time += 86400.0 * (*day - *first_day);
    } else if (latest - time > 0.9 * clock->wraps_after) {
      wrapped += clock->wraps_after;
    }
    latest = time;
    times.push_back(wrapped + time);
  }
  return times;
}

/// The first row whose time is before the one above it, or the number of rows.
std::size_t in_order(const std::vector<double>& times) {
  return std::ranges::is_sorted_until(times) - times.begin();
}

}  // namespace

void place_timestamps(const TimestampColumns& columns, const std::string& date_order,
                      Table& table) {
  for (int column = 0; column < table.columns(); ++column) {
    const Stamps& dates = columns[column];
    if (dates.empty()) continue;
    const bool paired =
        column + 1 < table.columns() && !columns[column + 1].empty() && has_dates(dates) &&
        !has_dates(columns[column + 1]) &&
        std::ranges::none_of(dates, [](const auto& stamp) { return stamp && stamp->seconds; });
    const Stamps& clocks = paired ? columns[column + 1] : dates;
    std::vector<double> times = seconds_of(dates, clocks, date_order != "mdy");
    if (date_order.empty()) {
      const std::vector<double> other = seconds_of(dates, clocks, false);
      const auto merit = [](const auto& all) { return std::pair(all.size(), in_order(all)); };
      const auto same = [](double a, double b) { return a == b || std::isnan(a); };
      const std::size_t row = std::ranges::mismatch(times, other, same).in1 - times.begin();
      if (merit(other) == merit(times) && row < times.size()) {
        throw InputError(
            fmt::format("{}, {}: this date may have its day or its month first. Say "
                        "which with --dates dmy or --dates mdy",
                        table.place(row), table.label(column)));
      }
      if (merit(other) > merit(times)) times = other;
    }
    if (times.size() < dates.size()) {
      throw InputError(
          fmt::format("{}, {}: this is no date in the order of the others; see --dates",
                      table.place(times.size()), table.label(column)));
    }
    for (std::size_t row = 0; row < times.size(); ++row) {
      table.rows[row][column] = times[row];
      if (paired) table.rows[row][column + 1] = times[row];
    }
    if (paired) ++column;
  }
}

}  // namespace nearflow
