// Tables whose rows are snapshots of a grid.
#include <fmt/format.h>

#include <set>

#include "core/error.hpp"
#include "core/settings.hpp"
#include "dynamics/equations.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "io/reading/channels.hpp"
#include "io/reading/names.hpp"
#include "io/reading/wild_values.hpp"

namespace nearflow {
namespace {

/// The columns before the snapshot's own: at most a counter, a date and a time.
constexpr int kMostLeading = 3;

/// The components at a site. Throws InputError unless the table's rows hold the grid.
int components_in(const Table& table, const Grid& grid) {
  const std::vector<std::size_t> wanted(grid.shape.begin(), grid.shape.end());
  const std::vector<std::size_t>& own = table.snapshot;
  const int count = table.width() / grid.sites();
  const bool fits =
      own.size() > 1 ? std::ranges::mismatch(wanted, own).in1 == wanted.end() &&
                           own.size() <= wanted.size() + 1
                     : table.width() % grid.sites() <= kMostLeading && (own.empty() || count == 1);
  if (fits && count >= 1 && count <= kMostComponents) return count;
  throw InputError(fmt::format(
      "{}: its shape is ({}, {}), and --grid {} needs (rows, {}) or (rows, {}, up to {} "
      "components)",
      table.source, table.rows.size(),
      own.empty() ? std::to_string(table.width()) : fmt::format("{}", fmt::join(own, ", ")),
      fmt::join(wanted, "x"), fmt::join(wanted, ", "), fmt::join(wanted, ", "), kMostComponents));
}

/// The table's columns in the order of a state. A header may name the components, in any order.
std::vector<int> columns_of_state(const Table& table, const Grid& grid,
                                  std::vector<std::string>& components) {
  std::vector<int> columns = Range{table.width() - grid.size(), grid.size()}.indices();
  std::vector<std::string> stems;
  std::vector<std::vector<int>> by_stem;
  for (const int column : columns) {
    table.require_sound(column);
    const std::string& name = table.columns[column].name;
    if (table.columns[column].kind != Table::Kind::kNumber)
      throw InputError(
          fmt::format("{} of {} does not hold numbers", table.label(column), table.source));
    if (table.clock >= 0 ? column == table.clock : surely_names_time(name))
      throw InputError(
          fmt::format("{} of {} is the time, but lies among the last {} columns, which --grid "
                      "takes for a snapshot",
                      table.label(column), table.source, grid.size()));
    const std::string stem = name.substr(0, name.find_last_not_of("0123456789_-.,[]() ") + 1);
    if (std::ssize(stems) <= grid.components && std::ranges::count(stems, stem) == 0)
      stems.push_back(stem);
    by_stem.resize(stems.size() + 1);
    by_stem[std::ranges::find(stems, stem) - stems.begin()].push_back(column);
  }
  by_stem.pop_back();
  components = table.components;
  if (grid.components > 1 && std::ranges::all_of(by_stem, [&](const auto& own) {
        return std::ssize(own) == grid.sites();
      })) {
    components = stems;
    for (int i = 0; i < grid.size(); ++i)
      columns[i] = by_stem[i % grid.components][i / grid.components];
  }
  for (int c = static_cast<int>(components.size()); c < grid.components; ++c)
    components.emplace_back(1, "uvwz"[c]);
  components = as_identifiers(components);
  return columns;
}

/// The leading columns, and then each row's number.
Table clock_of(const Table& table, int leading) {
  Table clock = table.with_rows({});
  clock.columns.resize(leading);
  clock.columns.emplace_back();
  clock.rows.dimension = leading + 1;
  for (std::size_t row = 0; row < table.rows.size(); ++row) {
    clock.rows.push_back(table.rows[row].first(leading));
    clock.rows.values.push_back(static_cast<double>(row));
  }
  clock.joints = table.joints;
  clock.lines = table.lines;
  clock.unused_names.clear();
  return clock;
}

void add_snapshots(const Table& table, const std::vector<int>& columns,
                   const ChannelOptions& options, Measurements& all) {
  // A longer gap starts a new run.
  constexpr int kMostMissingRows = 10;
  const int leading = table.width() - all.space.size();
  ChannelOptions of_clock{{}, options.time, options.dt, {std::to_string(leading + 1)}};
  of_clock.runs = options.runs;
  const ReadingPlan plan = plan_reading(clock_of(table, leading), of_clock);
  const Table& clock = plan.table;
  if (!plan.variables.empty())
    throw InputError(fmt::format(
        "{}: its shape is ({}, {}), and --grid {} needs (rows, {}), after any column of times",
        table.source, table.rows.size(), table.width(), fmt::join(all.space.shape, "x"),
        all.space.size()));
  std::ranges::copy(clock.notes, std::back_inserter(all.notes));
  if (all.calendars.empty()) take_interval(plan, plan.interval, options, all);
  if (!plan.even || (plan.timed && std::abs(plan.interval / all.clock_step - 1) > 1e-3))
    throw InputError(
        table.source +
        ": the snapshots of a grid must be evenly spaced in time, and alike in all files");
  Samples& samples = all.samples;
  const double unit = add_calendar(plan, plan.interval, all);
  double last = NAN;
  for (std::size_t i = 0; i < clock.rows.size(); ++i) {
    const double time = plan.clock.times[i] * unit;
    if (std::isnan(time)) continue;
    const double missing = std::round((time - std::exchange(last, time)) / all.dt) - 1;
    const bool goes_on = !plan.starts_run[i] && missing <= kMostMissingRows;
    if (!goes_on) samples.series.runs.push_back({static_cast<int>(samples.times.size()), 0});
    const auto row = static_cast<std::size_t>(clock.rows[i].back());
    for (int before = goes_on ? static_cast<int>(missing) : 0; before >= 0; --before) {
      for (const int column : columns)
        samples.series.points.values.push_back(before > 0 ? NAN : table.rows[row][column]);
      samples.times.push_back(time - before * all.dt);
      samples.rows.push_back(before > 0 ? NAN : static_cast<double>(row));
      ++samples.series.runs.back().count;
    }
    check_table_size(static_cast<double>(samples.times.size()), all.space.size(), table.source,
                     {.has_snapshots = true});
  }
  all.files.resize(samples.times.size(), static_cast<double>(all.calendars.size() - 1));
}

}  // namespace

Measurements gather_snapshots(std::vector<Table> tables, const ChannelOptions& options) {
  if (!options.columns.empty() || options.dx.size() > options.grid.size())
    throw InputError("a grid takes no --columns, and one --dx for each of its axes at most");
  Measurements all;
  if (options.boundary == "periodic" && !options.ends.empty())
    throw InputError("--ends: a periodic grid has none");
  all.is_open = options.boundary == "open" || !options.ends.empty();
  Grid& grid = all.space = {options.grid, 1, options.dx};
  if (grid.is_field()) grid.spacing.resize(grid.axes(), options.dx[0]);
  try {
    grid.ends = ends_named(options.ends, grid.axes(), "--ends");
  } catch (const SettingError& error) {
    throw InputError("--ends: " + error.cause);
  }
  grid.components = components_in(tables[0], grid);
  all.samples.series.points.dimension = grid.size();
  for (Table& table : tables) {
    std::vector<std::string> components;
    const bool is_alike = components_in(table, grid) == grid.components;
    const std::vector<int> columns =
        is_alike ? columns_of_state(table, grid, components) : std::vector<int>();
    if (all.components.empty()) all.components = components;
    if (components != all.components)
      throw InputError(
          fmt::format("{} and {} have other components", tables[0].source, table.source));
    if (grid.components > 1 && table.snapshot.empty())
      all.notes.push_back(fmt::format("{}: a row is read as {} at each site", table.source,
                                      fmt::join(components, ", ")));
    add_snapshots(table, columns, options, all);
    table.rows = {};
  }
  std::vector<double>& values = all.samples.series.points.values;
  const std::vector<std::size_t> marks = find_sentinels(values);
  if (!marks.empty())
    all.notes.push_back(
        fmt::format("{:g} marks a missing value, in {} places", values[marks[0]], marks.size()));
  for (const std::size_t at : marks) values[at] = NAN;
  all.columns = grid.value_names(all.components);
  return all;
}

}  // namespace nearflow
