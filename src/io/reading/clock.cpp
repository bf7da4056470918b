// Chooses the columns that tell the time.
#include <fmt/format.h>

#include "core/error.hpp"
#include "io/reading/names.hpp"
#include "io/reading/plan.hpp"
#include "io/reading/timestamps.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

/// A name counts only as far as the values bear it out.
TableClock clock_in(const Table& table, int column) {
  const Table::Column& own = table.columns[column];
  const bool is_stamp = own.kind == Table::Kind::kTimestamp;
  TableClock clock{
      {column}, table.rows.coordinate(column), TableClock::kNone, own.calendar, is_stamp};
  const std::vector<double> steps = steps_of(clock.times);
  if ((!is_stamp && own.kind != Table::Kind::kNumber) || 5 * steps.size() + 5 < clock.times.size())
    return clock;
  const Course course(clock.times);
  const bool runs_on = course.onward > 2 * course.back;
  // An uneven clock jitters, and a variable that only grows does so smoothly.
  const bool glides = course.regular < 0.5 && correlation(steps, steps, 1) > 0.8;
  const bool is_monotonic = steps.size() >= 300 && course.onward > 0.9 && course.back < 0.002;
  const bool is_steady =
      (course.regular > 0.8 && course.onward > 0.8 && course.back < 0.1) ||
      (is_monotonic && !glides &&
       share_of(steps, [&](double step) { return std::abs(step / course.step - 1) < 0.51; }) > 0.8);
  const bool is_called_counter =
      names_row_number(own.name) || (own.name.empty() && !table.columns.back().name.empty());
  if (is_stamp || (surely_names_time(own.name) && runs_on)) {
    // A date that stands still is no match for a finer clock.
    clock.claim = course.onward > 0.5 ? TableClock::kSure : TableClock::kLikely;
  } else if (surely_names_time(own.name) && course.onward > 0) {
    clock.claim = TableClock::kOnlyNamed;
  } else if (may_name_time(own.name) && course.onward > 0.9 &&
             (own.name.size() > 1
                  ? !(glides && course.step < 0)
                  : is_steady || (course.step > 0 && !glides && course.back < 0.02))) {
    clock.claim = TableClock::kLikely;
  } else if (course.is_whole && course.onward > 0.9 && course.back < 0.1 &&
             (std::abs(course.step) == 1 || is_called_counter) &&
             (course.regular > 0.5 || is_monotonic)) {
    clock.claim = TableClock::kRowNumber;
  } else if (is_steady || (is_monotonic && column == 0 && own.name.empty() && course.step > 0)) {
    // A solver's own times glide too, but they come first and have no other name.
    clock.claim = TableClock::kSteady;
  } else if (course.onward > 20 * course.back && course.onward < 0.9 &&
             (course.regular > 0.8 || may_name_time(own.name))) {
    clock.claim = TableClock::kStaircase;
  } else if (is_monotonic && !glides) {
    clock.doubt = fmt::format(
        "{} only rises or falls, by uneven steps, so it may be the time or a variable. Say which "
        "with --time COLUMN or --time none",
        table.label(column));
  }
  return clock;
}

TableClock chosen_clock(const Table& table, const std::string& choice) {
  const std::vector<int> parts =
      choice.empty() ? std::vector<int>() : find_columns(table, choice, "--time");
  TableClock clock;
  if (!table.time_format.empty()) {
    clock = clock_by_format(table, parts);
  } else if (parts.size() > 1) {
    clock = join_clock(table, parts);
  } else if (table.columns[parts[0]].kind == Table::Kind::kText) {
    throw InputError(
        fmt::format("--time: {} of {} holds neither numbers nor dates; see --time-format",
                    table.label(parts[0]), table.source));
  } else {
    std::vector<bool> alone(table.width());
    alone[parts[0]] = true;
    clock = find_joined_clock(table, alone);
    if (clock.parts.empty()) clock = clock_in(table, parts[0]);
  }
  clock.claim = TableClock::kSure;
  clock.doubt.clear();
  return clock;
}

TableClock likeliest_clock(const Table& table, const std::vector<bool>& free) {
  TableClock best = find_joined_clock(table, free);
  const std::vector<int> joined = best.parts;
  for (int column = 0; column < table.width(); ++column) {
    // A column that is asked for is a variable, however steadily it runs, unless it is named as the
    // time.
    if (std::ranges::count(joined, column) > 0 ||
        (!free[column] && !surely_names_time(table.columns[column].name)))
      continue;
    TableClock other = clock_in(table, column);
    if (best.claim <= TableClock::kRowNumber && !other.doubt.empty()) best.doubt = other.doubt;
    if (other.claim < best.claim || other.claim == TableClock::kNone ||
        (!free[column] && other.claim < TableClock::kSure))
      continue;
    if (other.claim <= TableClock::kRowNumber) other.doubt = best.doubt;
    const Course first(best.times);
    const Course second(other.times);
    // An index that was added to a file comes first, and knows nothing of its order.
    const bool is_truer_count =
        best.claim == TableClock::kRowNumber && second.step / first.step < 1;
    if (other.claim > best.claim || second.onward > 1.5 * first.onward || is_truer_count) {
      best = std::move(other);
    } else if (best.claim == TableClock::kSteady &&
               std::abs(std::abs(second.step / first.step) - 1) > 0.01) {
      best.doubt = fmt::format(
          "{} steps by {:.6g} and {} by {:.6g}, and either may be the time. Say which with --time",
          table.label(best.parts[0]), std::abs(first.step), table.label(column),
          std::abs(second.step));
    }
  }
  return best;
}

}  // namespace

TableClock find_clock(const Table& table, const std::string& choice,
                      const std::vector<bool>& free) {
  if (choice == "none") return {};
  TableClock clock;
  if (!choice.empty() || !table.time_format.empty()) {
    clock = chosen_clock(table, choice);
  } else if (table.clock >= 0) {
    (clock = clock_in(table, table.clock)).claim = TableClock::kSure;
  } else {
    clock = likeliest_clock(table, free);
  }
  for (const int column : clock.parts) table.require_sound(column);
  if (clock.is_time() && !clock.in_seconds && names_age(table.columns[clock.parts[0]].name)) {
    clock.calendar.unit = -1;
    for (double& time : clock.times) time = -time;
  }
  return clock;
}

}  // namespace nearflow
