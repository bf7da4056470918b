// Puts a table's rows in the order of its runs and their times.
#include <fmt/format.h>

#include <map>

#include "core/error.hpp"
#include "io/reading/calendar.hpp"
#include "io/reading/names.hpp"
#include "io/reading/plan.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

using Use = ReadingPlan::Use;

void keep_rows(ReadingPlan& plan, const std::vector<int>& rows) {
  plan.table = plan.table.with_rows(rows);
  const std::vector<double> times = std::exchange(plan.clock.times, {});
  for (const int row : rows)
    plan.clock.times.push_back(
        plan.clock.parts.empty() ? static_cast<double>(plan.clock.times.size()) : times[row]);
}

/// The rows of each combination of labels, in the order in which those first come.
std::vector<std::vector<int>> rows_by_label(const Table& table, const std::vector<int>& columns) {
  std::map<std::vector<double>, std::size_t> places;
  std::vector<std::vector<int>> groups;
  std::vector<double> key(columns.size());
  for (int row = 0; row < std::ssize(table.joints); ++row) {
    // A label that is written once holds for the rows below it.
    for (std::size_t i = 0; i < key.size(); ++i)
      key[i] = std::isnan(table.rows[row][columns[i]]) ? key[i] : table.rows[row][columns[i]];
    const auto [place, is_new] = places.try_emplace(key, groups.size());
    (is_new ? groups.emplace_back() : groups[place->second]).push_back(row);
  }
  return groups;
}

std::vector<int> one_after_another(const std::vector<std::vector<int>>& groups) {
  std::vector<int> rows;
  for (const auto& group : groups) rows.insert(rows.end(), group.begin(), group.end());
  return rows;
}

/// The labels of runs that take turns. Each such run has a time only once. Unless the labels' names
/// say what they are, the values must also be smoother along the runs than down the file.
std::vector<int> find_turns(ReadingPlan& plan, const std::vector<bool>& free) {
  constexpr std::size_t kLeastRowsOfRun = 4, kMostLabels = 6;
  const Table& table = plan.table;
  // A row number may hide the clock that repeats.
  std::vector<bool> coarse = free;
  for (int c = 0; c < table.width(); ++c) coarse[c] = coarse[c] && !counts_lines(table, c);
  const TableClock clock =
      plan.clock.claim == TableClock::kRowNumber ? find_clock(table, "", coarse) : plan.clock;
  const std::vector<double>& times = clock.times;
  const Course course(times);
  const bool repeats = !times.empty() && course.onward > 0 && course.onward + course.back < 0.9;
  if (plan.clock.is_time() && !repeats) return {};
  std::vector<int> labels;
  std::vector<int> numbers;
  for (int c = 0; c < table.width(); ++c) {
    const Table::Column& own = table.columns[c];
    if (own.kind > Table::Kind::kText || own.kind == Table::Kind::kTimestamp ||
        (repeats && std::ranges::count(clock.parts, c) > 0))
      continue;
    const std::vector<double> values = table.rows.coordinate(c);
    const std::vector<double> steps = steps_of(values);
    const bool may_label =
        free[c] && labels.size() < kMostLabels &&
        !(own.name.size() > 1 && may_name_time(own.name)) &&
        (repeats || own.kind == Table::Kind::kText || std::ranges::all_of(steps, is_whole)) &&
        std::ranges::count(steps, 0) < std::ssize(steps) &&
        rows_by_label(table, {c}).size() * kLeastRowsOfRun <= values.size();
    if (may_label) labels.push_back(c);
    if (own.kind == Table::Kind::kNumber) numbers.push_back(c);
  }
  std::vector<std::vector<int>> tried;
  for (std::size_t i = 0; i < labels.size(); ++i) {
    tried.insert(tried.begin() + static_cast<std::ptrdiff_t>(i), {labels[i]});
    for (std::size_t j = 0; j < i && repeats; ++j) tried.push_back({labels[j], labels[i]});
  }
  for (const std::vector<int>& key : tried) {
    const auto groups = rows_by_label(table, key);
    std::vector<std::size_t> group_of(table.joints.size());
    for (std::size_t g = 0; g < groups.size(); ++g) {
      for (const int row : groups[g]) group_of[row] = g;
    }
    // Without a clock that repeats, the runs must come round in one order.
    const auto is_clash = [&](int row, int later) {
      return repeats ? times[row] == times[later]
                     : later == row + 1 ||
                           group_of[row + 1] !=
                               group_of[std::min<std::size_t>(later + 1, group_of.size() - 1)];
    };
    double clashes = 0;
    for (const auto& rows : groups) {
      for (std::size_t i = 1; i < rows.size(); ++i)
        clashes += is_clash(rows[i - 1], rows[i]) ? 1 : 0;
    }
    if (clashes > (repeats ? 0.01 : 0.2) * static_cast<double>(group_of.size()) ||
        groups.size() * kLeastRowsOfRun > group_of.size())
      continue;
    const auto says_so = [&](int c) {
      return table.columns[c].kind == Table::Kind::kText || names_run(table.columns[c].name);
    };
    std::vector<int> others = numbers;
    std::erase_if(others, [&](int c) { return std::ranges::count(key, c) > 0; });
    if ((repeats && std::ranges::all_of(key, says_so)) ||
        is_smoother(table, others, one_after_another(groups)))
      return key;
    if (repeats && !clock.is_time() && clashes == 0 && course.onward > 0.1)
      plan.clock.doubt = fmt::format(
          "{} may be the time of runs that take turns. Name their column with --runs, or give "
          "--runs none",
          table.label(clock.parts[0]));
  }
  return {};
}

bool have_same_values(const ReadingPlan& plan, int a, int b) {
  const Points& rows = plan.table.rows;
  for (int c = 0; c < rows.dimension; ++c) {
    const bool counts = plan.uses[c] == Use::kVariable || plan.uses[c] == Use::kInput ||
                        plan.uses[c] == Use::kLabel;
    if (counts && rows[a][c] != rows[b][c] && !std::isnan(rows[a][c] + rows[b][c])) return false;
  }
  return true;
}

/// Those whose time and values are in an earlier row since the clock last started.
std::vector<int> rows_once_by_clock(const ReadingPlan& plan) {
  const Table& table = plan.table;
  const auto time = [&](int row) { return plan.clock.times[row]; };
  const auto rows = static_cast<int>(table.rows.size());
  const std::vector<double> steps = steps_of(plan.clock.times);
  // Under a clock with too few digits, equal rows may be chance.
  const bool is_coarse = share_of(steps, [](double step) { return step == 0; }) > 0.02;
  std::vector<int> kept;
  std::vector<int> rising;
  for (int row = 0, repeats = 0; row < rows; ++row) {
    if (table.joints[row] == Table::Joint::kNewRecord) rising.clear();
    if (!rising.empty() && time(row) <= time(rising.back()) && !is_coarse) {
      const int earlier = *std::ranges::lower_bound(rising, time(row), {}, time);
      // A new record may begin in the same state as the last, and then part from it.
      const bool starts_anew = earlier == rising[0] && repeats == 0 && rising.size() > 1 &&
                               row + 1 < rows && !have_same_values(plan, rising[1], row + 1);
      if (time(earlier) == time(row) && have_same_values(plan, earlier, row) && !starts_anew) {
        ++repeats;
        continue;
      }
      rising.clear();
    }
    repeats = 0;
    kept.push_back(row);
    if (!std::isnan(time(row))) rising.push_back(row);
  }
  return kept;
}

/// Without a clock, a row is there twice if it equals the one before, and no variable ever stands
/// still otherwise.
std::vector<int> rows_once_by_values(const ReadingPlan& plan) {
  const Table& table = plan.table;
  constexpr int kLeastRowsForEachRepeat = 200;
  std::vector<int> all = Range{0, static_cast<int>(table.rows.size())}.indices();
  std::vector<int> kept = all;
  std::erase_if(kept, [&](int row) {
    return row > 0 && !std::isnan(mean(table.rows[row]) + mean(table.rows[row - 1])) &&
           have_same_values(plan, row, row - 1);
  });
  const std::size_t repeats = all.size() - kept.size();
  if (repeats == 0 || repeats * kLeastRowsForEachRepeat > all.size()) return all;
  const auto restless = std::ranges::count_if(plan.variables, [&](int c) {
    return std::cmp_equal(std::ranges::count(steps_of(table.rows.coordinate(c)), 0), repeats);
  });
  return restless > 1 ? kept : all;
}

void drop_repeats(ReadingPlan& plan) {
  Table& table = plan.table;
  const std::vector<int> kept =
      plan.clock.parts.empty() ? rows_once_by_values(plan) : rows_once_by_clock(plan);
  if (kept.size() == table.rows.size()) return;
  int first = 0;
  while (first < std::ssize(kept) && kept[first] == first) ++first;
  table.notes.push_back(
      fmt::format("{}: this row repeats an earlier one; {} such row(s) are left out",
                  table.place(first), table.rows.size() - kept.size()));
  keep_rows(plan, kept);
}

/// Local time repeats an hour on one night in autumn. A file that does so also skips one in spring,
/// which is then no gap.
void undo_summer_time(Table& table, TableClock& clock) {
  constexpr double kHour = 3600;
  const Calendar& calendar = clock.calendar;
  const std::vector<double> times = clock.times;
  const std::vector<double> steps = steps_of(times);
  if (!calendar.origin || calendar.in_months || steps.empty()) return;
  const double usual = median(steps);
  if (usual > kHour * 1.01) return;
  const auto shift_at = [&](std::size_t row) {
    const double jump = times[row] - times[row - 1] - usual;
    if (!(std::abs(std::abs(jump) - kHour) < std::max(1.5, usual / 2))) return 0.0;
    const int month = month_at(*calendar.origin + times[row]);
    const double hour = std::fmod(std::fmod(times[row], kDay) + kDay, kDay) / kHour;
    return (hour < 4.1 || hour >= 23) && (month == 3 || month == 4 || (month >= 9 && month <= 11))
               ? -std::copysign(kHour, jump)
               : 0;
  };
  std::size_t repeated = 1;
  while (repeated < times.size() && shift_at(repeated) <= 0) ++repeated;
  if (repeated >= times.size()) return;
  double shift = 0;
  double latest = 0;
  for (std::size_t row = 1; row < times.size(); ++row) {
    // The two changes take turns. Any other missing hour is a gap.
    if (const double change = shift_at(row); change != 0 && change != latest)
      shift += latest = change;
    clock.times[row] += shift;
  }
  // Forecasts and inputs go on from the last row, so that one keeps the time that it had.
  for (double& time : clock.times) time -= shift;
  table.notes.push_back(
      table.place(repeated) +
      ": the clock is set back by an hour, so its changes for summer time are taken out");
}

}  // namespace

bool counts_lines(const Table& table, int column) {
  const auto offset = [&](std::size_t row) { return table.rows[row][column] - table.origin(row); };
  return std::ranges::all_of(Range{0, static_cast<int>(table.rows.size())}.indices(),
                             [&](int row) { return offset(row) == offset(0); });
}

void gather_runs(ReadingPlan& plan, const ChannelOptions& options, const std::vector<bool>& free) {
  if (plan.run_columns.empty()) {
    plan.clock = find_clock(plan.table, options.time, free);
    if (options.runs.empty() && plan.table.clock < 0) plan.run_columns = find_turns(plan, free);
    if (plan.run_columns.empty()) return;
  }
  std::vector<bool> rest = free;
  for (const int column : plan.run_columns) {
    plan.table.require_sound(column);
    rest[column] = false;
  }
  for (int column = 0; column < plan.table.width(); ++column)
    rest[column] = rest[column] && !(counts_lines(plan.table, column) &&
                                     !surely_names_time(plan.table.columns[column].name));
  const auto groups = rows_by_label(plan.table, plan.run_columns);
  plan.table = plan.table.with_rows(one_after_another(groups));
  for (std::size_t row = 0; const auto& group : groups) {
    plan.table.joints[row] = Table::Joint::kNewRecord;
    std::fill_n(plan.table.joints.begin() + static_cast<std::ptrdiff_t>(row + 1), group.size() - 1,
                Table::Joint::kNothing);
    row += group.size();
  }
  plan.clock = find_clock(plan.table, options.time, rest);
}

void turn_round(ReadingPlan& plan) {
  if (const auto [rising, falling] = directions(steps_of(plan.clock.times));
      falling > 2 * rising && plan.clock.claim != TableClock::kOnlyNamed) {
    std::vector<int> rows(plan.table.rows.size());
    std::iota(rows.rbegin(), rows.rend(), 0);
    keep_rows(plan, rows);
    plan.table.notes.push_back(plan.table.source +
                               ": the newest row comes first, so the rows are read from the last");
  }
}

void put_in_order(ReadingPlan& plan) {
  drop_repeats(plan);
  undo_summer_time(plan.table, plan.clock);
}

bool is_smoother(const Table& table, const std::vector<int>& columns,
                 const std::vector<int>& order) {
  int votes = 0;
  for (const int column : columns) {
    const std::vector<double> values = table.rows.coordinate(column);
    std::vector<double> ordered(order.size());
    std::ranges::transform(order, ordered.begin(), [&](int row) { return values[row]; });
    const auto roughness = [](const std::vector<double>& own) {
      std::vector<double> sizes = steps_of(own);
      for (double& size : sizes) size = std::abs(size);
      return mean(sizes);
    };
    const double ratio = roughness(ordered) / roughness(values);
    if (const Course course(values); course.back > 0.01 && !course.counts)
      votes += ratio > 0 && ratio < 0.6 ? 1 : (ratio > 1.2 ? -1 : 0);
  }
  return votes > 0;
}

}  // namespace nearflow
