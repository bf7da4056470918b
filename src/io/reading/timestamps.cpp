// Dates and times in text.
#include "io/reading/timestamps.hpp"

#include <date/date.h>
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <ctime>
#include <regex>

#include "core/error.hpp"
#include "io/reading/calendar.hpp"
#include "io/reading/names.hpp"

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
std::optional<int> day_by_format(const std::string& words,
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

bool are_digits(std::string_view text) {
  return !text.empty() && text.find_first_not_of("0123456789") == std::string_view::npos;
}

std::string lowered(std::string_view text) {
  std::string lower(text);
  std::ranges::transform(lower, lower.begin(), [](unsigned char c) { return std::tolower(c); });
  return lower;
}

/// 1750-01, 1750M01, 01/1750 and 1750Q1 as the first day of that month or quarter. Other texts stay
/// as they are.
std::string with_day(std::string_view text) {
  if (text.size() == 8 && are_digits(text))
    return fmt::format("{}-{}-{}", text.substr(0, 4), text.substr(4, 2), text.substr(6));
  if (text.size() < 6 || text.size() > 7) return std::string(text);
  if (are_digits(text.substr(0, 4)) && text[text.size() - 2] == 'Q' && text.back() > '0' &&
      text.back() < '5')
    return fmt::format("{}-{}-1", text.substr(0, 4), 3 * (text.back() - '0') - 2);
  if (are_digits(text.substr(0, 4)) &&
      std::string_view("-/M").find(text[4]) != std::string_view::npos && are_digits(text.substr(5)))
    return fmt::format("{}-{}-1", text.substr(0, 4), text.substr(5));
  const std::size_t mark = text.size() - 5;
  if (are_digits(text.substr(0, mark)) && (text[mark] == '/' || text[mark] == '-') &&
      are_digits(text.substr(mark + 1)))
    return fmt::format("{}-{}-1", text.substr(mark + 1), text.substr(0, mark));
  return std::string(text);
}

bool read_date(std::string_view given, Timestamp& stamp) {
  if (is_one_of(lowered(given.substr(0, 3)), "mon tue wed thu fri sat sun"))
    given = trimmed(given.substr(std::min(given.find_first_of(" ,"), given.size() - 1) + 1));
  const std::string text = with_day(given);
  std::string words;
  int letters = 0;
  for (const char c : text) {
    letters = std::isalpha(static_cast<unsigned char>(c)) != 0 ? letters + 1 : 0;
    const bool parts = std::string_view("-/., ").find(c) != std::string_view::npos;
    // The first three letters name a month.
    if (parts ? !words.ends_with('-') : letters <= 3) words += parts ? '-' : c;
  }
  if (words.size() == 8 && std::ranges::count(words, '-') == 1 &&
      (words[0] >= 'A' || words[7] >= 'A'))
    words = words[0] >= 'A' ? "1-" + words : words + "-1";  // Jan 1750
  if (std::ranges::count(words, '-') != 2) return false;
  if (std::ranges::any_of(words, [](char c) { return c >= 'A'; })) {
    stamp.day_first = stamp.month_first =
        day_by_format(words, {"%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d"});
  } else if (text.find_first_of(" ,") != std::string_view::npos) {
    return false;
  } else if (words.find('-') == 4) {
    stamp.day_first = stamp.month_first = day_by_format(words, {"%Y-%m-%d"});
  } else if (words.size() - words.rfind('-') > 2) {
    stamp.day_first = day_by_format(words, {"%d-%m-%Y"});
    stamp.month_first = day_by_format(words, {"%m-%d-%Y"});
  }
  return stamp.has_date();
}

/// In hours ahead of UTC. Nothing for a name that is not known, or that several zones share.
std::optional<double> offset_of_zone(const std::string& name) {
  static constexpr std::pair<const char*, double> kZones[] = {{"z utc gmt ut wet", 0},
                                                              {"cet mez bst west met", 1},
                                                              {"cest mesz eet mest", 2},
                                                              {"eest", 3},
                                                              {"adt", -3},
                                                              {"edt ast", -4},
                                                              {"est cdt", -5},
                                                              {"cst mdt", -6},
                                                              {"mst pdt", -7},
                                                              {"pst akdt", -8},
                                                              {"akst", -9},
                                                              {"acst", 9.5},
                                                              {"aest", 10},
                                                              {"acdt", 10.5},
                                                              {"aedt", 11},
                                                              {"nzst", 12},
                                                              {"nzdt", 13}};
  const auto* const found =
      std::ranges::find_if(kZones, [&](const auto& zone) { return is_one_of(name, zone.first); });
  return found == std::end(kZones) ? std::nullopt : std::optional(found->second);
}

bool read_clock(std::string_view text, Timestamp& stamp) {
  const std::size_t end = std::min(text.find_first_not_of("0123456789:.,"), text.size());
  std::string clock(text.substr(0, end));
  std::ranges::replace(clock, ',', '.');
  // The date library would convert seconds that it has failed to read, or that overflow.
  const std::string_view last = std::string_view(clock).substr(clock.rfind(':') + 1);
  const auto colons = std::ranges::count(clock, ':');
  if (colons > 2 || last.empty() || last.substr(0, last.find('.')).size() > 2) return false;
  // Spreadsheets show fractions of a second as minutes and seconds alone.
  const bool whole = colons == 2;
  stamp.wraps_after = !whole && clock.find('.') != std::string::npos ? 3600 : 86400;
  stamp.has_two_parts = !whole && stamp.wraps_after == 86400 && end == text.size();
  date::fields<std::chrono::nanoseconds> read;
  read.has_tod = false;
  if (!reads(clock, whole ? "%4H:%M:%S" : (stamp.wraps_after == 3600 ? "%4M:%S" : "%4H:%M"), read))
    return false;
  double seconds = std::chrono::duration<double>(read.tod.to_duration()).count();
  std::string rest = lowered(trimmed(text.substr(end)));
  const auto take = [&](std::string_view word) {
    return rest.starts_with(word) && (rest = std::string(trimmed(rest.substr(word.size()))), true);
  };
  if (take("am")) seconds = std::fmod(seconds, 43200);
  if (take("pm")) seconds = std::fmod(seconds, 43200) + 43200;
  const std::string zone = rest.substr(0, rest.find_first_not_of("abcdefghijklmnopqrstuvwxyz/_"));
  if (zone.size() > 5 && zone.find('/') == std::string::npos) return false;
  take(zone);
  if (rest.empty() && !zone.empty()) {
    seconds -= 3600 * offset_of_zone(zone).value_or(0);
    stamp.has_unknown_zone = !offset_of_zone(zone);
    zone.copy(stamp.zone.data(), stamp.zone.size() - 1);
  }
  // The zone's name may follow its offset.
  rest = rest.substr(0, rest.find_first_of(" [("));
  if (rest.size() == 2) rest.insert(1, "0");
  // The date library would negate an offset that it has failed to read.
  if (!rest.empty() && (rest.size() < 3 || !are_digits(rest.substr(1, 2)))) return false;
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
std::vector<double> seconds_of(const Stamps& dates, const Stamps& clocks, bool day_first,
                               std::optional<int>& first_day) {
  const bool dated = has_dates(dates);
  std::vector<double> times;
  double wrapped = 0;
  double latest = NAN;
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
    } else if (std::abs(latest - time) > 0.9 * clock->wraps_after && time < clock->wraps_after &&
               latest < clock->wraps_after) {
      wrapped += std::copysign(clock->wraps_after, latest - time);
    }
    latest = time;
    times.push_back(wrapped + time);
  }
  return times;
}

/// How many rows have a time, and how many steps keep to the commonest direction.
std::pair<std::size_t, std::size_t> orderliness(const std::vector<double>& times) {
  std::size_t rising = 0;
  std::size_t falling = 0;
  for (std::size_t i = 1; i < times.size(); ++i) {
    rising += times[i] >= times[i - 1] ? 1 : 0;
    falling += times[i] <= times[i - 1] ? 1 : 0;
  }
  return {times.size(), std::max(rising, falling)};
}

/// Writes 20240301T220000 and the C library's "Fri Mar  1 22:00:00 2024" in the usual order and
/// marks.
std::string in_usual_form(std::string_view field) {
  for (const auto& [mark, usual] :
       {std::pair<std::string_view, const char*>("年", "-"), {"月", "-"}, {"日", " "}}) {
    if (const std::size_t at = field.find(mark); at != std::string_view::npos)
      return in_usual_form(trimmed(
          fmt::format("{}{}{}", field.substr(0, at), usual, field.substr(at + mark.size()))));
  }
  const std::size_t digits =
      field.size() > 9 ? std::min(field.find_first_not_of("0123456789", 9), field.size()) - 9 : 0;
  if ((digits == 4 || digits == 6) && are_digits(field.substr(0, 8)) &&
      std::string_view("T_- ").find(field[8]) != std::string_view::npos)
    return fmt::format("{} {}:{}{}{}", field.substr(0, 8), field.substr(9, 2), field.substr(11, 2),
                       digits == 6 ? ":" : "", field.substr(13));
  const std::size_t colon = field.find(':');
  if (colon == std::string_view::npos || field.size() < colon + 8 ||
      field[field.size() - 5] != ' ' || !are_digits(field.substr(field.size() - 4)))
    return std::string(field);
  const std::size_t start = field.rfind(' ', colon) + 1;
  return fmt::format("{}{} {}", field.substr(0, start), field.substr(field.size() - 4),
                     field.substr(start, field.size() - 5 - std::min(start, field.size() - 5)));
}

/// Such as "2 days 03:00:00", as pandas and Python write durations.
std::optional<Timestamp> parse_duration(std::string_view field) {
  const std::size_t word = field.find(" day");
  const std::optional<double> days = parse_number(field.substr(0, word), '.');
  const std::size_t clock = field.find_first_of("0123456789", word);
  Timestamp stamp;
  if (!days || (clock != std::string_view::npos && !read_clock(field.substr(clock), stamp)))
    return {};
  return Timestamp{{}, {}, kDay * *days + stamp.seconds.value_or(0), 0};
}

/// Of times without dates. Two parts are minutes and seconds if the column's name says so. From
/// zero they may be either, unless they start again as a day does.
void take_form(const Stamps& clocks, Table& table, int column, std::vector<double>& times) {
  Table::Column& own = table.columns[column];
  const auto first =
      std::ranges::find_if(clocks, [](const auto& stamp) { return stamp.has_value(); });
  if (first == clocks.end()) return;
  const Timestamp stamp = first->value_or(Timestamp());
  const bool is_of_day =
      stamp.wraps_after == kDay &&
      std::ranges::none_of(clocks, [](const auto& any) { return any && any->seconds >= kDay; });
  own.calendar.form = is_of_day ? Calendar::Form::kTimeOfDay : Calendar::Form::kDuration;
  if (!stamp.has_two_parts) return;
  const std::string name = lowered(own.name);
  const auto says = [&](const char* pattern) {
    return std::regex_search(name, std::regex(pattern));
  };
  if (says("(^|[^a-z:])(mm?|min):s")) {
    own.calendar.form = Calendar::Form::kDuration;
    for (double& time : times) time /= 60;
  } else if (!says("h:?m|hour") &&
             (!is_of_day || (stamp.seconds < 3600 && !(times.back() >= kDay))) &&
             own.fault.empty()) {
    own.fault = fmt::format(
        "{}, {}: these may be hours and minutes, or minutes and seconds. Say which with "
        "--time-format %H:%M or --time-format %M:%S",
        table.place(first - clocks.begin()), table.label(column));
  }
}

/// Seconds since 1970 if the pattern has a year, and else since midnight. NaN if it does not fit.
double by_pattern(const std::string& text, const std::string& pattern) {
  // strptime knows no fractions, and no clock that runs on past its day or its hour.
  if (pattern == "%M:%S" || pattern == "%H:%M")
    return parse_timestamp(pattern == "%M:%S" && text.find('.') == std::string::npos ? text + ".0"
                                                                                     : text)
        .value_or(Timestamp())
        .seconds.value_or(NAN);
  std::tm parts{.tm_sec = 0,
                .tm_min = 0,
                .tm_hour = 0,
                .tm_mday = 1,
                .tm_mon = 0,
                .tm_year = 70,
                .tm_wday = 0,
                .tm_yday = 0,
                .tm_isdst = 0,
                .tm_gmtoff = 0,
                .tm_zone = nullptr};
  const std::size_t fraction = std::min(pattern.find("%f"), pattern.size());
  const char* rest = strptime(text.c_str(), pattern.substr(0, fraction).c_str(), &parts);
  double seconds = 0;
  if (rest != nullptr && fraction < pattern.size()) {
    for (double unit = 1; std::isdigit(static_cast<unsigned char>(*rest)) != 0;)
      seconds += (*rest++ - '0') * (unit /= 10);
    rest = strptime(rest, &pattern[fraction + 2], &parts);
  }
  const long offset = parts.tm_gmtoff;
  return rest == nullptr || *rest != 0 ? NAN
                                       : seconds + static_cast<double>(timegm(&parts) - offset);
}

}  // namespace

TableClock clock_by_format(const Table& table, std::vector<int> parts) {
  const std::string& pattern = table.time_format;
  // A number has lost the zeros in front of it.
  std::array<char, 64> sample{};
  const std::tm any{};
  const std::size_t digits = std::strftime(sample.data(), sample.size(), pattern.c_str(), &any);
  const auto text_of = [&](std::size_t row) {
    std::string text;
    for (const int c : parts) {
      const std::vector<std::string>& labels = table.columns[c].labels;
      const double value = table.rows[row][c];
      text += (text.empty() ? "" : " ") +
              (labels.empty() ? fmt::format("{:0{}}", value, parts.size() == 1 ? digits : 1)
                              : labels[static_cast<std::size_t>(value)]);
    }
    return text;
  };
  // Without --time it is the first column that fits, or the first two.
  for (int i = 0; parts.empty() && i < 2 * table.width() - 1; ++i) {
    parts = Range{i / 2, 1 + i % 2}.indices();
    if (std::isnan(by_pattern(text_of(0), pattern) +
                   by_pattern(text_of(table.rows.size() - 1), pattern)))
      parts.clear();
  }
  if (parts.empty())
    throw InputError(
        fmt::format("--time-format: no column of {} has the form {}", table.source, pattern));
  TableClock clock{parts, {}, TableClock::kSure, {}, true};
  const bool is_dated = std::regex_search(pattern, std::regex("%[YyFDcxsdejmbB]"));
  const double period =
      pattern.find("%H") != std::string::npos || pattern.find("%M") == std::string::npos ? kDay
                                                                                         : 3600;
  double wrapped = 0;
  for (std::size_t row = 0; row < table.rows.size(); ++row) {
    const std::string text = text_of(row);
    const double time = by_pattern(text, pattern);
    if (std::isnan(time) && !is_missing(text))
      throw InputError(fmt::format("{}, {}: '{}' does not have the form {}", table.place(row),
                                   table.label(parts[0]), text.substr(0, 40), pattern));
    if (!is_dated && row > 0 && clock.times.back() - wrapped - time > 0.9 * period)
      wrapped += period;
    clock.times.push_back(wrapped + time);
  }
  if (is_dated) clock.calendar = start_calendar(clock.times);
  clock.calendar.form =
      wrapped > 0 && period == kDay ? Calendar::Form::kTimeOfDay : Calendar::Form::kDuration;
  return clock;
}

std::optional<Timestamp> parse_timestamp(std::string_view given) {
  constexpr std::size_t kLongestTimestamp = 80;
  if (given.size() > kLongestTimestamp || are_digits(given)) return {};
  if (given.find(" day") != std::string_view::npos) return parse_duration(given);
  const std::string usual = in_usual_form(given);
  const std::string_view field = usual;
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

void type_texts(Table& table, const TableFormat& format) {
  TimestampColumns columns(table.width());
  for (int c = 0; c < table.width(); ++c) {
    Table::Column& column = table.columns[c];
    std::vector<std::optional<Timestamp>> stamps;
    std::vector<std::optional<double>> numbers;
    std::array<std::size_t, 3> counts{};
    for (const std::string& label : column.labels) {
      const bool is_number =
          numbers.emplace_back(parse_number(trimmed(label), format.decimal == "comma" ? ',' : '.'))
              .has_value();
      const bool is_time =
          stamps.emplace_back(is_number ? std::nullopt : parse_timestamp(trimmed(label)))
              .has_value();
      if (!is_missing(trimmed(label))) ++counts[is_number ? 0 : (is_time ? 1 : 2)];
    }
    // As in a text, numbers with much text among them are a damaged column and no labels.
    if (column.kind != Table::Kind::kText || counts[2] >= std::max(counts[0], counts[1]) ||
        (counts[1] > counts[0] && !format.time_format.empty()))
      continue;
    column.kind = counts[1] > counts[0] ? Table::Kind::kTimestamp : Table::Kind::kNumber;
    for (std::size_t row = 0; row < table.rows.size(); ++row) {
      const auto label = static_cast<std::size_t>(table.rows[row][c]);
      const bool is_read = counts[1] > counts[0]
                               ? columns[c].emplace_back(stamps[label]).has_value()
                               : numbers[label].has_value();
      table.rows[row][c] = numbers[label].value_or(NAN);
      if (!is_read && !is_missing(trimmed(column.labels[label])) && column.fault.empty())
        column.fault = fmt::format("{}, column {}: '{}' is not a {}", table.place(row), c + 1,
                                   column.labels[label].substr(0, 40),
                                   counts[1] > counts[0] ? "time" : "number");
    }
    column.labels.clear();
  }
  place_timestamps(columns, format.dates, table);
}

void place_timestamps(const TimestampColumns& columns, const std::string& date_order,
                      Table& table) {
  for (int column = 0; column < table.width(); ++column) {
    const Stamps& dates = columns[column];
    if (dates.empty()) continue;
    const bool paired =
        column + 1 < table.width() && !columns[column + 1].empty() && has_dates(dates) &&
        !has_dates(columns[column + 1]) &&
        std::ranges::none_of(dates, [](const auto& stamp) { return stamp && stamp->seconds; });
    const Stamps& clocks = paired ? columns[column + 1] : dates;
    std::optional<int> first_day;
    std::vector<double> times = seconds_of(dates, clocks, date_order != "mdy", first_day);
    std::string fault;
    if (date_order.empty()) {
      std::optional<int> other_first_day;
      const std::vector<double> other = seconds_of(dates, clocks, false, other_first_day);
      const auto same = [](double a, double b) { return a == b || std::isnan(a); };
      const std::size_t row = std::ranges::mismatch(times, other, same).in1 - times.begin();
      if (orderliness(other) == orderliness(times) && row < times.size())
        fault = fmt::format(
            "{}, {}: this date may have its day or its month first. Say which with --dates dmy or "
            "--dates mdy",
            table.place(row), table.label(column));
      if (orderliness(other) > orderliness(times))
        std::tie(times, first_day) = std::pair(other, other_first_day);
    }
    if (const auto odd = std::ranges::find_if(
            clocks, [](const auto& stamp) { return stamp && stamp->has_unknown_zone; });
        odd != clocks.end()) {
      const std::string cause = fmt::format("{}, {}: the offset of this time zone is not known",
                                            table.place(odd - clocks.begin()), table.label(column));
      if (std::ranges::any_of(
              clocks, [&](const auto& stamp) { return stamp && stamp->zone != (*odd)->zone; }))
        fault = cause + ", and other rows are in another. Write offsets, such as +05:30";
      table.notes.push_back(cause + ", so times stay as they are written");
    }
    if (times.size() < dates.size())
      fault = fmt::format("{}, {}: this is no date in the order of the others; see --dates",
                          table.place(times.size()), table.label(column));
    times.resize(dates.size(), NAN);
    Table::Column& own = table.columns[column];
    if (first_day) own.calendar = start_calendar(times, kDay * *first_day);
    if (!first_day) take_form(clocks, table, column, times);
    if (own.fault.empty())
      own.fault = fault.empty() && paired ? table.columns[column + 1].fault : fault;
    for (std::size_t row = 0; row < times.size(); ++row) table.rows[row][column] = times[row];
    if (paired) table.columns[++column].kind = Table::Kind::kPartOfDate;
  }
}

}  // namespace nearflow
