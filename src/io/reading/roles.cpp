#include "io/reading/roles.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "core/statistics.hpp"
#include "io/reading/names.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

/// A label changes in less than this share of the rows.
constexpr double kMostChanges = 0.2;

/// A counter has a name that says so, or is the one column that a header leaves without a name.
bool is_called_counter(const Table& table, int column) {
  const std::string& name = table.columns[column].name;
  return names_row_number(name) || (name.empty() && !table.columns.back().name.empty());
}

Roles::Role role_of(const Table& table, int column) {
  const Table::Column& own = table.columns[column];
  const std::vector<double> steps = steps_of(table.rows.coordinate(column));
  const auto [rising, falling] = directions(steps);
  const double onward = std::max(rising, falling);
  const double back = std::min(rising, falling);
  if (own.kind == Table::Kind::kPartOfDate || 5 * steps.size() + 5 < table.rows.size())
    return own.kind == Table::Kind::kNumber ? Roles::kState : Roles::kOther;
  // A date that stands still beside a finer clock is no better than a label.
  if (own.kind == Table::Kind::kTimestamp) return onward > 0.5 ? Roles::kTime : Roles::kLikelyTime;
  if (own.kind == Table::Kind::kText)
    return onward > 0 && rising + falling < kMostChanges ? Roles::kLabel : Roles::kOther;
  if (onward == 0) return Roles::kState;
  if (surely_names_time(own.name)) return Roles::kTime;
  // A sawtooth rises most of the time too, but not at so steady a rate.
  const double usual = median(steps);
  const auto is_usual = [&](double step) {
    return std::abs(step - usual) < 1e-3 * std::abs(usual);
  };
  // An uneven clock jitters, and a variable that only grows does so smoothly.
  const bool glides = share_of(steps, is_usual) < 0.5 && correlation(steps, steps, 1) > 0.8;
  // A name such as S or T says too little to outweigh that.
  if (may_name_time(own.name) && onward > 4 * back && onward > 0.5)
    return onward > 0.9 && !(glides && (own.name.size() == 1 || falling > rising))
               ? Roles::kLikelyTime
               : Roles::kState;
  const bool whole = share_of(steps, is_whole) == 1;
  const bool counts = whole && (std::abs(usual) == 1 || is_called_counter(table, column));
  if (counts && share_of(steps, is_usual) > 0.5 && back < 0.1 && onward > 0.9)
    return Roles::kRowNumber;
  if (share_of(steps, is_usual) > 0.8 && back < 0.1) return Roles::kSteady;
  // Over a short record, any signal may go one way.
  if (steps.size() < 300)
    return whole && back == 0 && onward < kMostChanges / 2 ? Roles::kLabel : Roles::kState;
  if (back == 0 && whole && onward < kMostChanges) return Roles::kLabel;
  if (!(falling < 0.002 * rising || (rising == 0 && falling > 0.9))) return Roles::kState;
  if (counts) return Roles::kRowNumber;
  // A solver's own times glide too, but they come first and have no other name.
  return !glides || (column == 0 && own.name.empty() && falling == 0) ? Roles::kSteady
                                                                      : Roles::kState;
}

double usual_step(const Table& table, int column) {
  return std::abs(median(steps_of(table.rows.coordinate(column))));
}

/// The first of the columns with the best claim.
int choose_clock(const Table& table, const std::vector<Roles::Role>& roles, bool is_known) {
  int clock = static_cast<int>(std::ranges::max_element(roles) - roles.begin());
  if (roles[clock] < Roles::kRowNumber) return -1;
  const auto stands_still = [&](int column) {
    return std::ranges::count(steps_of(table.rows.coordinate(column)), 0) >
           std::ssize(table.joints) / 2;
  };
  for (int other = clock + 1; other < table.width(); ++other) {
    if (roles[other] != roles[clock]) continue;
    if (stands_still(clock) && !stands_still(other)) clock = other;
    if (roles[clock] != Roles::kSteady || is_known ||
        std::abs(usual_step(table, other) / usual_step(table, clock) - 1) < 0.01)
      continue;
    throw InputError(
        fmt::format("{}: {} steps by {:.6g} and {} by {:.6g}, and either may be the time. Say "
                    "which with --time",
                    table.source, table.label(clock), usual_step(table, clock), table.label(other),
                    usual_step(table, other)));
  }
  return clock;
}

/// Whether a column changes only where the clock starts again, as a parameter of each record does.
bool is_constant_in_records(const Table& table, int column, int clock) {
  int changes = 0;
  for (std::size_t row = 1; row < table.rows.size(); ++row) {
    if (!(std::abs(table.rows[row][column] - table.rows[row - 1][column]) > 0)) continue;
    if (!(table.rows[row][clock] <= table.rows[row - 1][clock])) return false;
    ++changes;
  }
  return changes > 0 && changes < kMostChanges * static_cast<double>(table.rows.size());
}

}  // namespace

Roles::Roles(Table& table, const std::string& choice, const std::vector<bool>& taken,
             bool is_known) {
  for (int column = 0; column < table.width(); ++column) {
    const Role role = role_of(table, column);
    // A column that is asked for is a variable, however steadily it runs, unless it is named as the
    // time.
    of_column.push_back(taken[column] && role > kLabel && role < kTime ? kState : role);
  }
  if (choice.empty()) clock = choose_clock(table, of_column, is_known);
  if (!choice.empty() && choice != "none")
    of_column[clock = find_column(table, choice, "--time")] = kTime;
  if (clock >= 0) table.require_sound(clock);
  if (clock >= 0 && table.columns[clock].kind == Table::Kind::kText)
    throw InputError(fmt::format("--time: {} of {} holds neither numbers nor dates",
                                 table.label(clock), table.source));
  for (int column = 0; column < table.width(); ++column) {
    if (of_column[column] == kState && clock >= 0 && is_constant_in_records(table, column, clock))
      of_column[column] = kLabel;
    if (of_column[column] > kLabel)
      table.notes.push_back(
          fmt::format("{} {}", table.label(column),
                      timed() && column == clock
                          ? (of_column[column] == kSteady
                                 ? "is the time, since it only rises or falls (see --time)"
                                 : "is the time")
                          : "only counts along, and is left out (--columns keeps it)"));
    if (table.columns[column].kind == Table::Kind::kText)
      table.notes.push_back(table.label(column) + " holds text, so it is no variable");
  }
}

}  // namespace nearflow
