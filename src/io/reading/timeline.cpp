#include "io/reading/timeline.hpp"

#include <fmt/format.h>

#include <charconv>

#include "core/error.hpp"
#include "core/statistics.hpp"
#include "core/text.hpp"

namespace nearflow {
namespace {

using Kind = Table::Kind;

/// The steps between a column's values, passing over missing ones.
std::vector<double> steps_of(std::vector<double> values) {
  std::erase_if(values, [](double value) { return std::isnan(value); });
  if (values.empty()) return {};
  std::adjacent_difference(values.begin(), values.end(), values.begin());
  return {values.begin() + 1, values.end()};
}

template <class Test>
double share_of(const std::vector<double>& values, const Test& test) {
  return static_cast<double>(std::ranges::count_if(values, test)) /
         std::max(1.0, static_cast<double>(values.size()));
}

bool is_named(std::string name, std::initializer_list<std::string_view> words) {
  for (char& c : name) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  name = name.substr(0, name.find_first_of(" _([/"));
  return std::ranges::count(words, name) > 0;
}

enum class Role { kState, kLabel, kRowNumber, kTime };

Role role_of(const Table& table, int column) {
  const std::vector<double> steps = steps_of(table.rows.coordinate(column));
  const double rising = share_of(steps, [](double step) { return step > 0; });
  const double falling = share_of(steps, [](double step) { return step < 0; });
  const std::string& name = table.names[column];
  if (table.kinds[column] == Kind::kTimestamp) return Role::kTime;
  if (table.kinds[column] == Kind::kText)
    return rising > 0 && rising < 0.2 ? Role::kLabel : Role::kState;
  // T is as often a temperature, so there the name alone is not enough.
  const bool surely =
      is_named(name, {"time", "timestamp", "seconds", "zeit", "tiempo"}) || name == "t";
  const bool maybe = is_named(name, {"t", "times", "temps", "sec", "s", "ms"});
  if ((surely && rising + falling > 0) || (maybe && rising > 4 * falling)) return Role::kTime;
  if (share_of(steps, [](double step) { return step == 1; }) > 0.5 && falling < 0.1 && rising > 0.9)
    return Role::kRowNumber;
  if (rising + falling == 0) return Role::kState;
  // A sawtooth rises most of the time too, but not at so steady a rate.
  const double usual = median(steps);
  const auto is_usual = [&](double step) { return std::abs(step - usual) < 1e-3 * usual; };
  if (share_of(steps, is_usual) > 0.8 && falling < 0.1) return Role::kTime;
  // Over a short record, any signal may go one way.
  if (steps.size() < 300) return Role::kState;
  const bool whole = share_of(steps, [](double step) { return step == std::round(step); }) == 1;
  if (falling == 0 && whole && rising < 0.2) return Role::kLabel;
  // Rows in reverse order would turn every exponent round, so they count as time and are refused.
  return falling < 0.002 * rising || (rising == 0 && falling > 0.9) ? Role::kTime : Role::kState;
}

/// Whether times are an even clock that was written with too few digits, or in single precision.
bool is_rounded_clock(const std::vector<double>& times, double interval) {
  double unit = 1;
  const auto is_multiple = [&](double time) {
    return std::abs(std::remainder(time, unit)) < 1e-3 * unit;
  };
  while (unit > 1e-3 * interval && !std::ranges::all_of(times, is_multiple)) unit /= 10;
  // %g keeps six digits.
  const double largest = std::max(std::abs(times.front()), std::abs(times.back()));
  const double allowed = std::max(1.01 * unit, std::min(1e-5 * largest, 0.5 * interval));
  for (std::size_t i = 0; i < times.size(); ++i) {
    if (!(std::abs(times[0] + static_cast<double>(i) * interval - times[i]) <= allowed))
      return false;
  }
  return true;
}

void find_interval(const Table& table, int column, Timeline& timeline) {
  std::vector<double>& times = timeline.times;
  const auto for_each_step = [&](const auto& visit) {
    for (std::size_t row = 0, before = times.size(); row < times.size(); ++row) {
      if (timeline.starts_record[row]) before = times.size();
      if (std::isnan(times[row])) continue;
      if (before < row) visit(row, times[row] - times[before]);
      before = row;
    }
  };
  const auto refuse = [&](std::size_t row, const char* cause) {
    throw InputError(
        fmt::format("{}, {}: time {}. Sort the rows, put each record in a file of its "
                    "own, or name the time column with --time",
                    table.place(row), table.label(column), cause));
  };
  std::vector<double> steps;
  for_each_step([&](std::size_t row, double step) {
    if (step < 0) refuse(row, "goes backwards");
    if (step > 1e100) refuse(row, "leaps too far");
    steps.push_back(step);
  });
  if (steps.empty()) return;
  const double usual = median(steps);
  const auto is_usual = [&](double step) { return std::abs(step - usual) <= 0.01 * usual; };
  const double overall = mean(steps);
  if (share_of(steps, is_usual) < 0.98 || usual == 0) {
    timeline.interval = overall;
    if (overall > 0 && is_rounded_clock(times, overall)) {
      for (std::size_t i = 0; i < times.size(); ++i)
        times[i] = times[0] + static_cast<double>(i) * overall;
      return;
    }
    timeline.even = false;
  }
  for_each_step([&](std::size_t row, double step) {
    if (step == 0) refuse(row, "stands still");
  });
  const auto is_gap = [&](double step) { return step > (timeline.even ? 1.5 : 5) * usual; };
  std::erase_if(steps, is_gap);
  timeline.interval = mean(steps);
  timeline.even = timeline.even && std::ranges::all_of(steps, [&](double step) {
                    return std::abs(step - usual) < 0.1 * usual;
                  });
}

}  // namespace

int find_column(const Table& table, const std::string& word, const char* flag) {
  int number = 0;
  if (std::from_chars(word.data(), word.data() + word.size(), number).ptr !=
          word.data() + word.size() ||
      word.empty()) {
    if (!word.empty() && std::ranges::count(table.names, word) == 1)
      return static_cast<int>(std::ranges::find(table.names, word) - table.names.begin());
  } else if (number >= 1 && number <= table.columns()) {
    return number - 1;
  }
  throw InputError(fmt::format("{}: {} has no single column '{}'; its columns count from 1 to {}{}",
                               flag, table.source, word, table.columns(),
                               suggestion(word, table.names)));
}

Timeline::Timeline(const Table& table, const std::string& choice, std::vector<std::string>& notes)
    : is_bookkeeping(table.columns()), times(table.rows.size()), starts_record(table.rows.size()) {
  std::vector<Role> roles(table.columns());
  for (int column = 0; column < table.columns(); ++column) roles[column] = role_of(table, column);
  int clock = static_cast<int>(std::ranges::max_element(roles) - roles.begin());
  if (!choice.empty() && choice != "none")
    roles[clock = find_column(table, choice, "--time")] = Role::kTime;
  numbered = choice != "none" && roles[clock] >= Role::kRowNumber;
  timed = numbered && roles[clock] == Role::kTime;
  in_seconds = timed && table.kinds[clock] == Kind::kTimestamp;

  for (int column = 0; column < table.columns(); ++column) {
    is_bookkeeping[column] = roles[column] != Role::kState;
    if (!is_bookkeeping[column]) continue;
    const char* meaning =
        roles[column] == Role::kLabel
            ? "labels the records"
            : (timed && column == clock ? "is the time" : "only counts along, and is left out");
    notes.push_back(fmt::format("{} {}", table.label(column), meaning));
  }
  for (std::size_t row = 0; row < times.size(); ++row) {
    times[row] = numbered ? table.rows[row][clock] : static_cast<double>(row);
    bool starts = table.joints[row] == Table::Joint::kNewRecord;
    for (int column = 0; row > 0 && column < table.columns(); ++column) {
      const double step = table.rows[row][column] - table.rows[row - 1][column];
      starts |= roles[column] == Role::kLabel ? std::abs(step) > 0
                                              : roles[column] == Role::kRowNumber && step < 0;
    }
    // Records that a blank line parts may each have a clock of their own.
    starts_record[row] = starts || (row > 0 && table.joints[row] == Table::Joint::kBlankLine &&
                                    times[row] < times[row - 1]);
  }
  find_interval(table, clock, *this);
}

}  // namespace nearflow
