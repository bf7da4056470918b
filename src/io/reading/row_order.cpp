#include "io/reading/row_order.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "io/reading/calendar.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

void turn_round(Table& table, const Roles& roles) {
  const auto [rising, falling] = directions(steps_of(table.rows.coordinate(roles.clock)));
  if (falling <= 4 * rising) return;
  std::vector<int> rows(table.rows.size());
  std::iota(rows.rbegin(), rows.rend(), 0);
  table = table.with_rows(rows);

  table.notes.push_back(table.source +
                        ": the newest row comes first, so the rows are read from the last");
}

bool have_same_values(const Table& table, const Roles& roles, int a, int b) {
  for (int c = 0; c < table.width(); ++c) {
    const bool counts = roles.of_column[c] == Roles::kState || roles.of_column[c] == Roles::kLabel;
    if (counts && table.rows[a][c] != table.rows[b][c] &&
        !std::isnan(table.rows[a][c] + table.rows[b][c]))
      return false;
  }
  return true;
}

/// Those whose time and values are in an earlier row since the clock last started.
std::vector<int> rows_once_by_clock(const Table& table, const Roles& roles) {
  const auto time = [&](int row) { return table.rows[row][roles.clock]; };
  const auto rows = static_cast<int>(table.rows.size());
  const std::vector<double> steps = steps_of(table.rows.coordinate(roles.clock));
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
                               row + 1 < rows &&
                               !have_same_values(table, roles, rising[1], row + 1);
      if (time(earlier) == time(row) && have_same_values(table, roles, earlier, row) &&
          !starts_anew) {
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
std::vector<int> rows_once_by_values(const Table& table, const Roles& roles) {
  constexpr int kLeastRowsForEachRepeat = 200;
  std::vector<int> all(table.rows.size());
  std::iota(all.begin(), all.end(), 0);
  std::vector<int> kept = all;
  std::erase_if(kept, [&](int row) {
    return row > 0 && !std::isnan(mean(table.rows[row]) + mean(table.rows[row - 1])) &&
           have_same_values(table, roles, row, row - 1);
  });
  const std::size_t repeats = all.size() - kept.size();
  if (repeats == 0 || repeats * kLeastRowsForEachRepeat > all.size()) return all;
  int restless = 0;
  for (int c = 0; c < table.width(); ++c)
    restless +=
        roles.of_column[c] == Roles::kState &&
                std::cmp_equal(std::ranges::count(steps_of(table.rows.coordinate(c)), 0), repeats)
            ? 1
            : 0;
  return restless > 1 ? kept : all;
}

void drop_repeats(Table& table, const Roles& roles) {
  const std::vector<int> kept =
      roles.clock >= 0 ? rows_once_by_clock(table, roles) : rows_once_by_values(table, roles);
  if (kept.size() == table.rows.size()) return;
  int first = 0;
  while (first < std::ssize(kept) && kept[first] == first) ++first;
  const std::string note =
      fmt::format("{}: this row repeats an earlier one; {} such row(s) are left out",
                  table.place(first), table.rows.size() - kept.size());
  table = table.with_rows(kept);
  table.notes.push_back(note);
}

/// Local time repeats an hour on one night in autumn. A file that does so also skips one in spring,
/// which is then no gap.
void undo_summer_time(Table& table, int clock) {
  constexpr double kHour = 3600;
  const Calendar& calendar = table.columns[clock].calendar;
  const std::vector<double> times = table.rows.coordinate(clock);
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
    table.rows[row][clock] += shift;
  }
  table.notes.push_back(
      table.place(repeated) +
      ": the clock is set back by an hour, so its changes for summer time are taken out");
}

}  // namespace

void put_in_order(Table& table, const Roles& roles) {
  if (roles.clock >= 0) turn_round(table, roles);
  drop_repeats(table, roles);
  if (roles.clock >= 0) undo_summer_time(table, roles.clock);
}

}  // namespace nearflow
