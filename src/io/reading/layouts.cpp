// Tables that are long or turned, brought to one row for each time.
#include "io/reading/layouts.hpp"

#include <fmt/format.h>

#include <map>
#include <set>

#include "core/error.hpp"
#include "io/reading/calendar.hpp"
#include "io/reading/fields.hpp"
#include "io/reading/names.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

using Kind = Table::Kind;

bool is_time_column(const Table::Column& column) {
  return column.kind == Kind::kTimestamp || surely_names_time(column.name) ||
         may_name_time(column.name);
}

bool holds_values(const Table& table, int column) {
  return table.columns[column].kind == Kind::kNumber && !is_time_column(table.columns[column]) &&
         !present(table.rows.coordinate(column)).empty();
}

/// As a label's do, and a row number's do not.
bool rows_repeat(const Table& table, int column) {
  const std::vector<double> values = present(table.rows.coordinate(column));
  return 4 * std::set(values.begin(), values.end()).size() <= values.size();
}

/// The column that names each row's variable, by the headings. Negative if there is none.
int find_pivot(const Table& table) {
  const auto named = [&](const char* words) {
    const auto found = std::ranges::find_if(
        table.columns, [&](const auto& own) { return is_named(own.name, words); });
    return found == table.columns.end() ? -1 : static_cast<int>(found - table.columns.begin());
  };
  const int pivot = named(
      "variable var name channel sensor parameter param signal series key tag quantity metric "
      "measure measurement species");
  const auto values = std::ranges::count_if(Range{0, table.width()}.indices(), [&](int column) {
    const std::string& name = table.columns[column].name;
    return holds_values(table, column) && !name.empty() && !names_row_number(name) &&
           !names_run(name);
  });
  return pivot >= 0 && values == (table.columns[pivot].kind == Kind::kText ? 1 : 2) &&
                 (table.columns[pivot].kind == Kind::kText || named("value val reading") >= 0)
             ? pivot
             : -1;
}

void pivot_on(Table& table, int pivot) {
  // The labels of runs come first, so that each run's rows are sorted by themselves.
  std::vector<int> keys;
  for (const bool of_runs : {true, false}) {
    for (int c = 0; c < table.width(); ++c) {
      const Table::Column& own = table.columns[c];
      if (c != pivot &&
          (of_runs ? names_run(own.name) && !is_time_column(own) && rows_repeat(table, c)
                   : is_time_column(own)))
        keys.push_back(c);
    }
  }
  int value = table.width() - 1;
  while (value >= 0 &&
         (value == pivot || !holds_values(table, value) || std::ranges::count(keys, value) > 0))
    --value;
  if (std::ranges::none_of(table.columns, is_time_column) || value < 0)
    throw InputError(
        fmt::format("{}: a table with a row for each variable needs a column of times and one of "
                    "values; see --pivot",
                    table.source));
  for (const int column : {pivot, value}) table.require_sound(column);
  Table wide = table.with_rows({});
  wide.columns.clear();
  for (const int key : keys) {
    table.require_sound(key);
    wide.columns.push_back(table.columns[key]);
  }
  std::map<double, int> columns;
  std::map<std::vector<double>, std::map<int, double>> rows;
  std::vector<double> key(keys.size());
  for (std::size_t row = 0; row < table.rows.size(); ++row) {
    const double label = table.rows[row][pivot];
    std::ranges::transform(keys, key.begin(), [&](int c) { return table.rows[row][c]; });
    if (std::isnan(std::reduce(key.begin(), key.end(), label))) continue;
    const auto [place, is_new] = columns.emplace(label, wide.columns.size());
    const std::vector<std::string>& labels = table.columns[pivot].labels;
    if (is_new)
      wide.columns.push_back({labels.empty()
                                  ? fmt::format("{}_{}", table.columns[pivot].name, label)
                                  : labels[static_cast<std::size_t>(label)]});
    if (!rows[key].emplace(place->second, table.rows[row][value]).second)
      throw InputError(
          fmt::format("{}: this time has a second value of '{}'. Put each record in a file of its "
                      "own, or give --pivot none",
                      table.place(row), wide.columns[place->second].name));
    check_table_size(static_cast<double>(rows.size()), static_cast<double>(wide.columns.size()),
                     table.source);
  }
  wide.rows.dimension = static_cast<int>(wide.columns.size());
  for (const auto& [when, values] : rows) {
    wide.joints.push_back(wide.joints.empty() ? Table::Joint::kNewRecord : Table::Joint::kNothing);
    wide.rows.push_back(when);
    for (auto column = static_cast<int>(keys.size()); column < wide.width(); ++column)
      wide.rows.values.push_back(values.contains(column) ? values.at(column) : NAN);
  }
  wide.notes.push_back(fmt::format(
      "{}: {} names the variables, so each becomes a column (--pivot none takes it for records)",
      table.source, table.label(pivot)));
  table = std::move(wide);
}

/// Years in the first column, twelve months, and perhaps a few means after them.
bool has_months_across(const Table& table) {
  const std::vector<double> years = table.rows.coordinate(0);
  const auto is_month = [&](int month) {
    const std::string& name = table.columns[month].name;
    const auto date = parse_timestamp(fmt::format("1 {} 1970", name));
    return name == std::to_string(month) ||
           (date && date->day_first == day_number(1970, month, 1)) ||
           (name.empty() && table.width() <= 14);
  };
  return table.width() >= 13 && std::ranges::all_of(Range{1, 12}.indices(), is_month) &&
         std::ranges::all_of(
             years, [](double year) { return is_whole(year) && year >= 1500 && year < 2300; }) &&
         share_of(steps_of(years), [](double step) { return std::abs(step) == 1; }) > 0.9;
}

void unroll_months(Table& table) {
  Table monthly = table.with_rows({});
  std::map<double, double> values;
  for (std::size_t row = 0; row < table.rows.size(); ++row) {
    for (int month = 1; month <= 12; ++month) {
      table.require_sound(month);
      if (!values
               .emplace(
                   kDay * day_number(static_cast<int>(table.rows[row][0]), month, 1).value_or(0),
                   table.rows[row][month])
               .second)
        throw InputError(table.place(row) + ": this year is there twice");
    }
  }
  std::vector<double> times;
  times.reserve(values.size());
  for (const auto& entry : values) times.push_back(entry.first);
  monthly.columns = {{"date", Kind::kTimestamp, {}, start_calendar(times)}, {"value"}};
  monthly.rows.dimension = 2;
  for (std::size_t i = 0; const auto& entry : values)
    monthly.rows.push_back(std::array{times[i++], entry.second});
  monthly.joints.resize(times.size());
  monthly.joints[0] = Table::Joint::kNewRecord;
  monthly.notes.push_back(table.source +
                          ": each row is a year of twelve months, so they are read as one series "
                          "(--pivot none keeps the columns)");
  table = std::move(monthly);
}

}  // namespace

void widen(Table& table, const TableFormat& format) {
  table.time_format = format.time_format;
  table.is_wide = format.pivot == "none";
  if (table.is_wide || format.has_snapshots) return;
  if (format.pivot.empty() && has_months_across(table)) return unroll_months(table);
  const int pivot =
      format.pivot.empty() ? find_pivot(table) : find_column(table, format.pivot, "--pivot");
  if (pivot >= 0 && (!format.pivot.empty() || std::ranges::any_of(table.columns, is_time_column)))
    pivot_on(table, pivot);
}

}  // namespace nearflow
