#include "io/reading/calendar_columns.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "io/reading/calendar.hpp"
#include "io/reading/names.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

struct DatePart {
  const char* names;
  double least, most;
};

constexpr DatePart kYearPart{"year yr yyyy yy y jahr anno ano", 1000, 2999};
constexpr DatePart kMonthPart{"month mon mo mm m monat mes", 1, 12};
constexpr DatePart kDayPart{"day dd dy d tag dia", 1, 31};
constexpr DatePart kDayOfYearPart{"doy day yday jday julian dayofyear", 1, 366};
constexpr DatePart kHourPart{"hour hr hh h stunde time", 0, 24};
constexpr DatePart kMinutePart{"minute min mn mi mm", 0, 59};
constexpr DatePart kSecondPart{"second sec ss s", 0, 60.999999};
constexpr DatePart kPackedClock{"hhmm hhmmss hrmn time hour", 0, 240000};

double seconds_of_hhmmss(double clock) {
  return 3600 * std::floor(clock / 1e4) + 60 * std::fmod(std::floor(clock / 100), 100) +
         std::fmod(clock, 100);
}

/// Whether a packed clock is HHMMSS, and not HHMM.
bool shows_seconds(const Table& table, int column) {
  return is_named(table.columns[column].name, "hhmmss") ||
         table.columns[column].padded_digits == 6 ||
         std::ranges::any_of(table.rows.coordinate(column),
                             [](double value) { return value > 2400; });
}

/// Seconds since 1970 for each row, and the columns that they are from.
struct Dating {
  std::vector<double> seconds;
  std::vector<int> columns;

  /// The share of steps in which the time moves on. Zero if it often turns round.
  double progress() const {
    const auto [rising, falling] = directions(steps_of(seconds));
    return std::min(rising, falling) > 0.05 * std::max(rising, falling)
               ? 0
               : std::abs(rising - falling);
  }
};

class CalendarSearch {
 public:
  CalendarSearch(const Table& table, const std::vector<bool>& taken)
      : table_(table), taken_(taken) {}

  /// Of all ways to read a date and refine it, the one that tells most rows apart.
  Dating best() const {
    Dating best;
    for (int c = 0; c < table_.width(); ++c) {
      for (Dating dating : datings_from(c)) {
        if (dating.seconds.empty()) continue;
        add_clock(dating);
        const bool is_new =
            dating.columns.size() > 1 || table_.columns[c].kind == Table::Kind::kNumber;
        if (is_new && dating.progress() > std::max(0.9, best.progress())) best = std::move(dating);
      }
    }
    return best;
  }

 private:
  bool holds(int column, const DatePart& part) const {
    if (column < 0 || column >= table_.width() || taken_[column] ||
        table_.columns[column].kind != Table::Kind::kNumber)
      return false;
    std::size_t seen = 0;
    for (std::size_t row = 0; row < table_.rows.size(); ++row) {
      const double value = table_.rows[row][column];
      if (std::isnan(value)) continue;
      if (value < part.least || value > part.most || (is_whole(part.most) && !is_whole(value)))
        return false;
      ++seen;
    }
    return 2 * seen > table_.rows.size();
  }

  /// The column that is named as that part, or else the one at `beside`. Negative if neither holds
  /// it.
  int find(const DatePart& part, int beside, const std::vector<int>& used) const {
    const auto fits = [&](int c) { return std::ranges::count(used, c) == 0 && holds(c, part); };
    for (int c = 0; c < table_.width(); ++c) {
      if (is_named(table_.columns[c].name, part.names) && fits(c)) return c;
    }
    return fits(beside) && table_.columns[beside].name.empty() ? beside : -1;
  }

  /// `date_of` gets a row's values in `columns`, and gives its seconds. Nothing if one has no date.
  Dating dated(const std::vector<int>& columns, const auto& date_of) const {
    if (std::ranges::min(columns) < 0) return {};
    Dating dating{{}, columns};
    for (std::size_t row = 0; row < table_.rows.size(); ++row) {
      std::array<long, 3> parts{1, 1, 1};
      bool known = true;
      for (std::size_t i = 0; i < columns.size(); ++i) {
        known = known && !std::isnan(table_.rows[row][columns[i]]);
        if (known) parts[i] = std::lround(table_.rows[row][columns[i]]);
      }
      const std::optional<double> seconds = known ? date_of(parts) : NAN;
      if (!seconds) return {};
      dating.seconds.push_back(*seconds);
    }
    return dating;
  }

  static std::optional<double> midnight(long year, long month, long day) {
    const auto number =
        day_number(static_cast<int>(year), static_cast<int>(month), static_cast<int>(day));
    return number ? std::optional(kDay * *number) : std::nullopt;
  }

  /// `pairs` of digits follow the year.
  static std::optional<double> unpacked(long number, int pairs) {
    std::array<long, 5> parts{1, 1, 0, 0, 0};
    for (int i = pairs; i-- > 0; number /= 100) parts[i] = number % 100;
    const auto day = midnight(number, parts[0], parts[1]);
    if (!day || parts[2] > 24 || parts[3] > 59 || parts[4] > 60) return {};
    return *day + static_cast<double>(3600 * parts[2] + 60 * parts[3] + parts[4]);
  }

  std::vector<Dating> datings_from(int c) const {
    std::vector<Dating> found;
    const Calendar& calendar = table_.columns[c].calendar;
    if (calendar.origin && !calendar.in_months) {
      found.push_back({table_.rows.coordinate(c), {c}});
      for (double& time : found[0].seconds) time += *calendar.origin;
    }
    for (int pairs = 1; pairs <= 5; ++pairs) {
      if (holds(c, {"", 1500 * std::pow(100, pairs), 2300 * std::pow(100, pairs)}))
        found.push_back(dated({c}, [&](auto parts) { return unpacked(parts[0], pairs); }));
    }
    // A spreadsheet's date that has lost its format: days since the end of 1899.
    if (is_named(table_.columns[c].name, "date datetime datum") && holds(c, {"", 20000, 60000.5})) {
      found.push_back({table_.rows.coordinate(c), {c}});
      for (double& time : found.back().seconds)
        time = std::round(time * kDay * 1000) / 1000 + *midnight(1899, 12, 30);
    }
    if (!holds(c, kYearPart) ||
        !(table_.columns[c].name.empty() || is_named(table_.columns[c].name, kYearPart.names)))
      return found;
    const auto by_month = [](auto parts) { return midnight(parts[0], parts[1], parts[2]); };
    for (const auto& [to_month, to_day] : {std::pair(1, 2), {-1, -2}, {-2, -1}}) {
      const int month = find(kMonthPart, c + to_month, {c});
      found.push_back(dated({c, month}, by_month));
      found.push_back(dated({c, month, find(kDayPart, c + to_day, {c, month})}, by_month));
    }
    found.push_back(dated({c, find({"quarter qtr q", 1, 4}, -1, {c})},
                          [](auto parts) { return midnight(parts[0], 3 * parts[1] - 2, 1); }));
    const int day = find(kDayOfYearPart, c + 1, {c});
    // Months and weeks would pass for the first days of each year.
    if (day >= 0 && (!holds(day, {"", 1, 53}) || !table_.columns[day].name.empty()))
      found.push_back(dated({c, day}, [](auto parts) {
        return std::optional(midnight(parts[0], 1, 1).value_or(0) +
                             kDay * static_cast<double>(parts[1] - 1));
      }));
    return found;
  }

  /// Adds hours, minutes and seconds for as long as rows share a time.
  void add_clock(Dating& dating) const {
    const auto add = [&](const DatePart& part, const auto& seconds_of) {
      const int column = dating.progress() < 0.99
                             ? find(part, std::ranges::max(dating.columns) + 1, dating.columns)
                             : -1;
      if (column < 0) return false;
      for (std::size_t row = 0; row < table_.rows.size(); ++row)
        dating.seconds[row] += seconds_of(table_.rows[row][column], column);
      dating.columns.push_back(column);
      return true;
    };
    const auto times = [](double unit) {
      return [unit](double value, int /*column*/) { return unit * value; };
    };
    if (add(kHourPart, times(3600))) {
      if (add(kMinutePart, times(60))) add(kSecondPart, times(1));
      return;
    }
    std::optional<bool> has_seconds;
    add(kPackedClock, [&](double value, int column) {
      if (!has_seconds) has_seconds = shows_seconds(table_, column);
      return seconds_of_hhmmss(*has_seconds ? value : 100 * value);
    });
  }

  const Table& table_;
  const std::vector<bool>& taken_;
};

}  // namespace

void unpack_clock(Table& table, const std::vector<bool>& taken) {
  const auto evenness = [](const std::vector<double>& times) {
    const std::vector<double> steps = steps_of(times);
    return share_of(steps, [usual = median(steps)](double step) {
      return std::abs(step - usual) < 1e-3 * usual;
    });
  };
  for (int c = 0; c < table.width(); ++c) {
    Table::Column& column = table.columns[c];
    if (taken[c] || column.kind != Table::Kind::kNumber ||
        !(is_named(column.name, "hhmm hhmmss hrmn hour clock utc") || may_name_time(column.name) ||
          c == 0))
      continue;
    const std::vector<double> packed = table.rows.coordinate(c);
    const bool has_seconds = shows_seconds(table, c);
    std::vector<double> seconds;
    double days = 0;
    double last = NAN;
    for (const double value : packed) {
      const double clock = has_seconds ? value : 100 * value;
      if (clock < 0 || clock > 240000 || std::fmod(clock, 100) >= 60 ||
          std::fmod(clock, 1e4) >= 6000)
        break;
      if (clock < last - 120000) ++days;
      if (!std::isnan(clock)) last = clock;
      seconds.push_back(days * kDay + seconds_of_hhmmss(clock));
    }
    // Its steps leap at each hour or minute, and no longer do once it is unpacked.
    if (seconds.size() < packed.size() || !(evenness(seconds) > std::max(0.9, evenness(packed))) ||
        !(std::ranges::max(present(packed)) >= 100))
      continue;
    table.notes.push_back(fmt::format("{} is read as a time of day, {}", table.label(c),
                                      has_seconds ? "HHMMSS" : "HHMM"));
    column.kind = Table::Kind::kTimestamp;
    for (std::size_t row = 0; row < seconds.size(); ++row) table.rows[row][c] = seconds[row];
  }
}

void join_calendar(Table& table, const std::vector<bool>& taken) {
  Dating dating = CalendarSearch(table, taken).best();
  if (dating.columns.empty()) return;
  std::vector<std::string> labels;
  for (const int column : dating.columns) {
    table.require_sound(column);
    labels.push_back(table.label(column));
    table.columns[column].kind = Table::Kind::kPartOfDate;
  }
  table.notes.push_back(fmt::format("the date is read from {}", fmt::join(labels, ", ")));
  Table::Column& joined = table.columns[dating.columns[0]];
  joined.kind = Table::Kind::kTimestamp;
  joined.calendar = start_calendar(dating.seconds);
  if (labels.size() > 1) joined.name = "date";
  for (std::size_t row = 0; row < table.rows.size(); ++row)
    table.rows[row][dating.columns[0]] = dating.seconds[row];
}

}  // namespace nearflow
