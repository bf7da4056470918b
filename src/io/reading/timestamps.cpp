#include "io/reading/timestamps.hpp"

#include <date/date.h>
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/error.hpp"

namespace nearflow {
namespace {

using Stamps = std::vector<std::optional<Timestamp>>;

/// Whether `format` takes all of `text`.
template <class Value>
bool reads(const std::string& text, const char* format, Value& value) {
  thread_local std::istringstream stream;
  stream.clear();
  stream.str(text + "|");
  return date::from_stream(stream, format, value) && stream.get() == '|';
}

/// `words` are parted by "-".
std::optional<int> day_number(const std::string& words,
                              std::initializer_list<const char*> formats) {
  for (const char* format : formats) {
    date::year_month_day day{};
    if (!reads(words, format, day)) continue;
    if (const int year{day.year()}; year < 100 && format[1] != 'Y')
      day += date::years(year < 70 ? 2000 : 1900);
    return date::sys_days(day).time_since_epoch().count();
  }
  return {};
}

bool read_date(std::string_view text, Timestamp& stamp) {
  std::string words;
  int letters = 0;
  for (const char c : text) {
    letters = std::isalpha(static_cast<unsigned char>(c)) != 0 ? letters + 1 : 0;
    const bool parts = std::string_view("-/., ").find(c) != std::string_view::npos;
    // The first three letters name a month.
    if (parts ? !words.ends_with('-') : letters <= 3) words += parts ? '-' : c;
  }
  if (std::ranges::count(words, '-') != 2) return false;
  if (std::ranges::any_of(words, [](char c) { return c >= 'A'; })) {
    stamp.day_first = stamp.month_first = day_number(words, {"%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d"});
  } else if (text.find_first_of(" ,") != std::string_view::npos) {
    return false;
  } else if (words.find('-') == 4) {
    stamp.day_first = stamp.month_first = day_number(words, {"%Y-%m-%d"});
  } else if (words.size() - words.rfind('-') > 2) {
    stamp.day_first = day_number(words, {"%d-%m-%Y"});
    stamp.month_first = day_number(words, {"%m-%d-%Y"});
  }
  return stamp.has_date();
}

bool read_clock(std::string_view text, Timestamp& stamp) {
  const std::size_t end = std::min(text.find_first_not_of("0123456789:.,"), text.size());
  std::string clock(text.substr(0, end));
  std::ranges::replace(clock, ',', '.');
  // Spreadsheets show fractions of a second as minutes and seconds alone.
  const bool whole = std::ranges::count(clock, ':') == 2;
  stamp.wraps_after = !whole && clock.find('.') != std::string::npos ? 3600 : 86400;
  date::fields<std::chrono::nanoseconds> read;
  read.has_tod = false;
  if (!reads(clock, whole ? "%4H:%M:%S" : (stamp.wraps_after == 3600 ? "%4M:%S" : "%4H:%M"), read))
    return false;
  double seconds = std::chrono::duration<double>(read.tod.to_duration()).count();
  std::string rest(trimmed(text.substr(end)));
  std::ranges::transform(rest, rest.begin(), [](unsigned char c) { return std::tolower(c); });
  const auto take = [&](std::string_view word) {
    return rest.starts_with(word) && (rest = std::string(trimmed(rest.substr(word.size()))), true);
  };
  if (take("am")) seconds = std::fmod(seconds, 43200);
  if (take("pm")) seconds = std::fmod(seconds, 43200) + 43200;
  take("z") || take("utc") || take("gmt");
  // A time of day less its offset from UTC, on any day.
  date::sys_seconds shifted;
  if (!rest.empty() &&
      (rest.find_first_of("+-") != 0 || !(reads("1970-01-01" + rest, "%F%Ez", shifted) ||
                                          reads("1970-01-01" + rest, "%F%z", shifted))))
    return false;
  stamp.seconds = seconds + static_cast<double>(shifted.time_since_epoch().count());
  return true;
}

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

std::optional<Timestamp> parse_timestamp(std::string_view field) {
  Timestamp stamp;
  const std::size_t colon = field.find(':');
  if (colon == std::string_view::npos)
    return read_date(field, stamp) ? std::optional(stamp) : std::nullopt;
  const std::size_t start = field.substr(0, colon).find_last_not_of("0123456789") + 1;
  const std::string_view day =
      field.substr(0, field.substr(0, start).find_last_not_of("Tt _,") + 1);
  return (start == 0 || read_date(day, stamp)) && read_clock(field.substr(start), stamp)
             ? std::optional(stamp)
             : std::nullopt;
}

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
