// Clocks that are spread over several columns, or packed into one number.
#include <fmt/format.h>

#include <map>

#include "core/error.hpp"
#include "io/reading/calendar.hpp"
#include "io/reading/fields.hpp"
#include "io/reading/names.hpp"
#include "io/reading/plan.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

using Values = std::vector<double>;

enum Unit {
  kYear,
  kQuarter,
  kMonth,
  kWeek,
  kDays,
  kHour,
  kPacked,
  kMinute,
  kSecond,
  kMilli,
  kMicro,
  kNano,
  kUnits
};

constexpr std::pair<const char*, double> kParts[kUnits] = {
    {"year yr yyyy yy y jahr anno ano annee", kMeanYear},
    {"quarter qtr q", 3 * kMeanMonth},
    {"month mon mo mm m monat mes mois", kMeanMonth},
    {"week wk weeknumber epiweek woche kw", 7 * kDay},
    {"day days dd dy d doy yday jday julian dayofyear tag dia jour", kDay},
    {"hour hours hr hh h stunde heure hora time", 3600},
    {"hhmm hhmmss hrmn time hour", 1},
    {"minute minutes min mins mn mi mm", 60},
    {"second seconds sec secs ss s sekunde", 1},
    {"millisecond milliseconds millisec millis msec msecs ms", 1e-3},
    {"microsecond microseconds microsec micros usec usecs us", 1e-6},
    {"nanosecond nanoseconds nanosec nanos nsec nsecs ns", 1e-9}};

/// The first and the last word both count, as in "year_of_birth" and "stamp.sec".
bool is_called(const Table& table, int column, int unit) {
  const std::string& name = table.columns[column].name;
  return is_named(name, kParts[unit].first) ||
         (words_of_name(name).back().size() > 2 &&
          is_one_of(words_of_name(name).back(), kParts[unit].first));
}

/// A column's numbers, with the names of months as theirs. Empty if it holds anything else.
Values numbers_in(const Table& table, int column) {
  const Table::Column& own = table.columns[column];
  Values values = table.rows.coordinate(column);
  if (own.kind == Table::Kind::kNumber) return values;
  Values months;
  for (const std::string& label : own.labels) {
    const auto date = parse_timestamp(fmt::format("1 {} 1970", label));
    if (!date || !date->day_first) return {};
    months.push_back(month_at(kDay * *date->day_first));
  }
  if (months.empty()) return {};
  for (double& value : values) value = months.at(static_cast<std::size_t>(value));
  return values;
}

bool lie_in(const Values& values, double least, double most, bool are_whole = true) {
  return std::ranges::none_of(values,
                              [&](double value) {
                                return value < least || value > most ||
                                       (are_whole && std::abs(value - std::round(value)) > 0);
                              }) &&
         2 * present(values).size() > values.size();
}

/// The share of steps in which the time moves on. Zero if it often turns round.
double progress(const Values& times) {
  const auto [rising, falling] = directions(steps_of(times));
  return std::min(rising, falling) > 0.05 * std::max(rising, falling) ? 0
                                                                      : std::abs(rising - falling);
}

/// The ticks of a part whose cycles differ in length, as weeks in years do. A cycle has as many as
/// it is seen to have, if that is nearly the most.
Values count_ticks(const Values& cycles, Values ticks, double least_share) {
  const double step = std::abs(Course(ticks).step);
  const auto [first, last] = std::ranges::minmax(present(ticks));
  std::map<double, double> starts;
  for (std::size_t i = 0; i < ticks.size(); ++i) {
    if (!std::isnan(cycles[i] + ticks[i]))
      starts[cycles[i]] = std::max(starts[cycles[i]], ticks[i] - first + step);
  }
  const double longest = last - first + step;
  double end = 0;
  for (double before = starts.empty() ? 0 : starts.begin()->first - 1;
       auto& [cycle, start] : starts) {
    const double length = start >= least_share * longest ? start : longest;
    start = end + (cycle - std::exchange(before, cycle) - 1) * longest;
    end = start + length;
  }
  for (std::size_t i = 0; i < ticks.size(); ++i)
    ticks[i] += std::isnan(cycles[i] + ticks[i]) ? NAN : starts.at(cycles[i]);
  return ticks;
}

/// Seconds, of a part such as 1055 or 105500. Empty if it is none.
Values unpacked(const Table::Column& column, Values values) {
  const bool has_seconds = is_named(column.name, "hhmmss") || column.padded_digits == 6 ||
                           std::ranges::any_of(values, [](double value) { return value > 2400; });
  for (double& value : values) {
    const double clock = has_seconds ? value : 100 * value;
    if (clock < 0 || clock > 240000 || std::fmod(clock, 100) >= 60 || std::fmod(clock, 1e4) >= 6000)
      return {};
    value = 3600 * std::floor(clock / 1e4) + 60 * std::fmod(std::floor(clock / 100), 100) +
            std::fmod(clock, 100);
  }
  return values;
}

/// A clock as far as its larger parts give it.
struct Partial {
  std::vector<int> parts;
  Values seconds;    ///< Since 1970, if it is dated. Empty if those parts make no clock.
  int unit = kDays;  ///< Of its last part.
  bool is_dated = true;

  /// `date_of` gets a row's number, and gives its year, month and day.
  Partial& set_dates(std::size_t rows, const auto& date_of) {
    seconds.resize(rows);
    for (std::size_t i = 0; i < seconds.size(); ++i) {
      const auto [year, month, day] = date_of(i);
      const auto number =
          std::isnan(year + month + day)
              ? 0
              : day_number(static_cast<int>(year), static_cast<int>(month), static_cast<int>(day));
      number ? void(seconds[i] = kDay * *number + 0 * (year + month + day)) : seconds.clear();
    }
    return *this;
  }

  /// With a column as a further part. It has no seconds if the values cannot be that part.
  Partial with(const Table& table, int column, int finer) const {
    Values values = numbers_in(table, column);
    Partial next{parts, seconds, finer == kPacked ? kSecond : finer, is_dated};
    next.parts.push_back(column);
    const bool may_be_fraction =
        finer >= kSecond || (finer > kDays && table.columns[column].name.size() > 1 &&
                             !is_named(table.columns[column].name, "time"));
    const double most =
        finer == kPacked ? 240000 : std::ceil(kParts[unit].second / kParts[finer].second);
    if (!lie_in(values, finer > kDays || finer == kWeek ? 0 : 1, most, !may_be_fraction) ||
        (finer <= kMonth && unit != kYear))
      return {};
    if (finer == kPacked) {
      values = unpacked(table.columns[column], values);
      if (unit != kDays || values.empty()) return {};
    }
    if (finer <= kMonth) {
      const Values years = years_in(table, parts[0]);
      return next.set_dates(values.size(), [&](std::size_t i) {
        return std::array{years[i], finer == kMonth ? values[i] : 3 * values[i] - 2, 1.0};
      });
    }
    if (finer == kWeek) {
      if (unit != kYear) return {};
      values = count_ticks(years_in(table, parts[0]), values, 0.98);
      std::ranges::fill(next.seconds, std::ranges::min(present(seconds)));
    }
    for (std::size_t i = 0; i < values.size(); ++i)
      next.seconds[i] += kParts[finer].second * (values[i] - (finer <= kDays ? 1 : 0));
    return next;
  }

  static Values years_in(const Table& table, int column) {
    Values years = table.rows.coordinate(column);
    for (double& year : years) year += year >= 100 ? 0 : (year < 69 ? 2000 : 1900);
    return years;
  }

  /// A time of day goes on past midnight.
  TableClock finished() && {
    TableClock clock{parts, std::move(seconds), TableClock::kSure, {}, true};
    if (is_dated) clock.calendar = start_calendar(clock.times);
    if (is_dated || !lie_in(clock.times, 0, kDay, false) || unit < kMinute) return clock;
    for (double days = 0, last = NAN; double& time : clock.times) {
      if (std::abs(time - last) > kDay / 2) days += time < last ? kDay : -kDay;
      if (days != 0) clock.calendar.form = Calendar::Form::kTimeOfDay;
      if (!std::isnan(time)) last = std::exchange(time, time + days);
    }
    return clock;
  }
};

/// The ways in which a column can be a clock's largest part.
std::vector<Partial> starts_from(const Table& table, int column) {
  const Table::Column& own = table.columns[column];
  Values values = table.rows.coordinate(column);
  if (own.calendar.origin && !own.calendar.in_months) {
    for (double& time : values) time += *own.calendar.origin;
    const bool has_seconds = std::ranges::any_of(
        values, [](double time) { return std::abs(std::fmod(time, kDay)) > 0; });
    return {{{column}, values, has_seconds ? kSecond : kDays}};
  }
  if (own.kind != Table::Kind::kNumber) return {};
  std::vector<Partial> found;
  for (int pairs = 1; pairs <= 5; ++pairs) {
    if (!lie_in(values, 1500 * std::pow(100, pairs), 2300 * std::pow(100, pairs))) continue;
    const auto digits = [&](std::size_t i, int pair) {
      return pair > pairs ? (pair <= 2 ? 1.0 : 0.0)
                          : std::fmod(std::floor(values[i] / std::pow(100, pairs - pair)),
                                      pair == 0 ? 1e4 : 100);
    };
    Partial packed{{column}, {}, std::array{kMonth, kDays, kHour, kMinute, kSecond}[pairs - 1]};
    packed.set_dates(values.size(), [&](std::size_t i) {
      return std::array{digits(i, 0), digits(i, 1), digits(i, 2)};
    });
    for (std::size_t i = 0; i < packed.seconds.size(); ++i) {
      packed.seconds[i] += 3600 * digits(i, 3) + 60 * digits(i, 4) + digits(i, 5);
      if (digits(i, 3) > 24 || digits(i, 4) > 59 || digits(i, 5) > 60) packed.seconds.clear();
    }
    if (!packed.seconds.empty()) found.push_back(std::move(packed));
  }
  // A spreadsheet's date that has lost its format: days since the end of 1899.
  if (is_named(own.name, "date datetime datum") && lie_in(values, 20000, 60000.5, false)) {
    for (double& time : found.emplace_back(Partial{{column}, values}).seconds)
      time = std::round(time * kDay * 1000) / 1000 + kDay * day_number(1899, 12, 30).value_or(0);
  }
  if (((own.name.empty() || is_called(table, column, kYear)) && lie_in(values, 1000, 2999)) ||
      (own.name.size() > 1 && is_called(table, column, kYear) && lie_in(values, 0, 99))) {
    const Values years = Partial::years_in(table, column);
    found.push_back(Partial{{column}, {}, kYear}.set_dates(values.size(), [&](std::size_t i) {
      return std::array{years[i], 1.0, 1.0};
    }));
  }
  for (const int unit : {kWeek, kDays, kHour, kMinute, kSecond}) {
    if (!is_called(table, column, unit) || !lie_in(values, 0, 1e12) || is_named(own.name, "time"))
      continue;
    for (double& time : found.emplace_back(Partial{{column}, values, unit, false}).seconds)
      time *= kParts[unit].second;
  }
  return found;
}

/// Of all ways to add finer parts, the one that tells most rows apart. An unnamed column is a part
/// only beside another, and as the unit that usually comes next.
Partial refined(const Table& table, const Partial& start, const std::vector<bool>& free) {
  Partial best = start;
  const double before = progress(start.seconds);
  double most = before;
  const int right = std::ranges::max(start.parts);
  for (int unit = start.unit + 1; unit < kUnits && most < 0.99; ++unit) {
    const bool comes_next = start.unit == kYear    ? unit == kMonth || unit == kDays
                            : start.unit == kMonth ? unit == kDays
                            : start.unit == kDays
                                ? unit == kHour || unit == kPacked
                                : unit == std::max<int>(start.unit + 1, kMinute) && unit <= kSecond;
    for (int column = 0; column < table.width(); ++column) {
      const bool is_beside = table.columns[column].name.empty() && comes_next && start.is_dated &&
                             (column == right + 1 || (unit <= kDays && column < start.parts[0] &&
                                                      column >= start.parts[0] - 2));
      if (!free[column] || std::ranges::count(start.parts, column) > 0 ||
          !(is_beside || is_called(table, column, unit)))
        continue;
      // Months and weeks would pass for the first days of each year.
      if (is_beside && start.unit == kYear && unit == kDays &&
          lie_in(table.rows.coordinate(column), 1, 53))
        continue;
      const Partial next = start.with(table, column, unit);
      if (next.seconds.empty() || (before > 0 && progress(next.seconds) < before)) continue;
      Partial whole = refined(table, next, free);
      if (const double own = progress(whole.seconds); own > most)
        std::tie(best, most) = std::pair(std::move(whole), own);
    }
  }
  return best;
}

}  // namespace

TableClock find_joined_clock(const Table& table, const std::vector<bool>& free) {
  Partial best;
  const auto is_even = [](const Values& times) { return Course(times).regular; };
  for (int column = 0; column < table.width(); ++column) {
    if (!free[column]) continue;
    const Table::Column& own = table.columns[column];
    for (const Partial& start : starts_from(table, column)) {
      Partial whole = refined(table, start, free);
      const bool is_new = whole.parts.size() > 1 || (own.kind == Table::Kind::kNumber &&
                                                     whole.is_dated && whole.unit != kYear);
      if (is_new && std::pair(progress(whole.seconds), whole.is_dated) >
                        std::pair(progress(best.seconds), best.is_dated))
        best = std::move(whole);
    }
    if (!best.parts.empty() || own.kind != Table::Kind::kNumber ||
        !(is_named(own.name, "hhmm hhmmss hrmn hour clock utc") || may_name_time(own.name) ||
          column == 0))
      continue;
    // A packed time of day leaps at each hour or minute, and no longer does once it is unpacked.
    const Values packed = table.rows.coordinate(column);
    TableClock clock = Partial{{column}, unpacked(own, packed), kSecond, false}.finished();
    clock.calendar.form = Calendar::Form::kTimeOfDay;
    if (is_even(clock.times) > std::max(0.9, is_even(packed)) && !lie_in(packed, 0, 99, false))
      return clock;
  }
  if (best.parts.empty()) return {};
  const bool is_named = !table.columns[best.parts[0]].name.empty();
  const bool moves = progress(best.seconds) > 0.5;
  TableClock clock = std::move(best).finished();
  clock.claim =
      moves ? TableClock::kSure : (is_named ? TableClock::kLikely : TableClock::kStaircase);
  return clock;
}

TableClock join_clock(const Table& table, const std::vector<int>& parts) {
  std::vector<bool> free(table.width());
  for (const int column : parts) free[column] = true;
  if (TableClock clock = find_joined_clock(table, free); clock.parts == parts) return clock;
  // Parts whose units are not known count in the ticks of the last.
  TableClock clock{parts, numbers_in(table, parts[0])};
  for (const int column : std::span(parts).subspan(1)) {
    const Values ticks = numbers_in(table, column);
    if (!lie_in(clock.times, -1e15, 1e15) || present(ticks).empty())
      throw InputError(
          fmt::format("--time: {} of {} is no part of the clock before it; see --time-format",
                      table.label(column), table.source));
    clock.times = count_ticks(clock.times, ticks, 0.9);
  }
  return clock;
}

}  // namespace nearflow
