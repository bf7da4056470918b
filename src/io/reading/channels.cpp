#include "io/reading/channels.hpp"

#include <fmt/format.h>

#include <set>

#include "core/error.hpp"
#include "core/statistics.hpp"
#include "io/reading/angles.hpp"
#include "io/reading/calendar_columns.hpp"
#include "io/reading/row_order.hpp"
#include "io/reading/snapshots.hpp"
#include "io/reading/wild_values.hpp"
#include "signal/column_values.hpp"
#include "signal/useful_channels.hpp"

namespace nearflow {
namespace {

constexpr int kMostChannels = 2000;

/// A table whose columns have their roles, and whose rows are in order.
struct Sheet {
  Sheet(Table given, const ChannelOptions& options)
      : table(std::move(given)),
        taken(table.width()),
        states(take(options.columns, "--columns")),
        inputs(take(options.inputs, "--inputs")),
        angles(take_angles(options)),
        roles(find_roles(options)) {
    put_in_order(table, roles);
    for (const int column : angles) unwrap(table, column);
    for (int column = 0; options.columns.empty() && column < table.width(); ++column) {
      const bool may_be_state = roles.of_column[column] == Roles::kState &&
                                table.columns[column].kind == Table::Kind::kNumber &&
                                !taken[column];
      if (is_angle(column) || (may_be_state && (!present(table.rows.coordinate(column)).empty() ||
                                                !table.columns[column].fault.empty())))
        states.push_back(column);
    }
    for (const int column : options.keep_spikes ? std::vector<int>() : states)
      blank_spikes(table, column);
  }

  std::vector<int> take(const std::vector<std::string>& words, const char* flag) {
    std::vector<int> columns;
    for (const std::string& word : words) {
      const int column = columns.emplace_back(find_column(table, word, flag));
      if (table.columns[column].kind != Table::Kind::kNumber || taken[column])
        throw InputError(fmt::format("{}: {} of {} is named twice, or does not hold numbers", flag,
                                     table.label(column), table.source));
      table.require_sound(column);
      taken[column] = true;
    }
    return columns;
  }

  std::vector<int> take_angles(const ChannelOptions& options) {
    std::vector<int> columns;
    for (const std::string& word : options.angles) {
      if (std::ranges::count(options.expected, word) > 0 &&
          std::ranges::count(table.columns, word, &Table::Column::name) == 0)
        continue;
      const int column = find_column(table, word, "--angles");
      if (std::ranges::count(columns, column) > 0) continue;
      if (options.columns.empty()) take({word}, "--angles");
      if (options.columns.empty() || std::ranges::count(states, column) > 0) {
        columns.push_back(column);
      } else if (std::ranges::count(options.expected, word) == 0) {
        throw InputError(fmt::format("--angles: {} is not among --columns", table.label(column)));
      }
    }
    return columns;
  }
  bool is_angle(int column) const { return std::ranges::count(angles, column) > 0; }

  Roles find_roles(const ChannelOptions& options) {
    drop_totals(table);
    blank_sentinels(table);
    std::vector<bool> no_part = taken;
    // A time column that the user names may be a packed date, but takes in no others.
    if (!options.time.empty()) no_part.assign(no_part.size(), true);
    if (!options.time.empty() && options.time != "none")
      no_part[find_column(table, options.time, "--time")] = false;
    join_calendar(table, no_part);
    unpack_clock(table, no_part);
    return {table, options.time, taken, options.dt > 0};
  }

  Table table;
  std::vector<bool> taken;
  std::vector<int> states, inputs, angles;
  Roles roles;
};

/// Puts each sheet's states into the order of the first's: by name where both have names, and
/// otherwise by place.
void match_columns(std::vector<Sheet>& sheets, bool chosen) {
  const Sheet& first = sheets[0];
  for (Sheet& sheet : std::span(sheets).subspan(1)) {
    if (sheet.states.size() != first.states.size()) {
      throw InputError(fmt::format(
          "{} has {} columns of data, and {} has {}; choose some with --columns",
          first.table.source, first.states.size(), sheet.table.source, sheet.states.size()));
    }
    for (std::size_t c = 0; c < first.states.size() && !chosen; ++c) {
      const std::string& own = sheet.table.columns[sheet.states[c]].name;
      const std::string& name = first.table.columns[first.states[c]].name;
      if (name != own && !name.empty() && !own.empty())
        sheet.states[c] =
            find_column(sheet.table, name, "without --columns, all files need the same names");
    }
  }
}

std::string name_of(const Table& table, int column) {
  return table.columns[column].name.empty() ? std::to_string(column + 1)
                                            : table.columns[column].name;
}

void keep_useful(std::vector<Sheet>& sheets, bool chosen, Measurements& recording) {
  std::vector<ChannelValues> channels;
  for (std::size_t c = 0; c < sheets[0].states.size(); ++c) {
    ChannelValues& channel =
        channels.emplace_back(ChannelValues{sheets[0].table.label(sheets[0].states[c]), {}, false});
    for (const Sheet& sheet : sheets) {
      const std::vector<double> own = sheet.table.rows.coordinate(sheet.states[c]);
      channel.values.insert(channel.values.end(), own.begin(), own.end());
      channel.varies_within_a_table |=
          std::ranges::any_of(steps_of(own), [](double step) { return step != 0; });
      // Only a column that is all but empty may be left out unread.
      if (5 * present(own).size() > own.size()) sheet.table.require_sound(sheet.states[c]);
    }
    const std::vector<double> known = present(channel.values);
    if (!channel.varies_within_a_table && 2 * known.size() > channel.values.size()) {
      recording.constants.emplace_back(name_of(sheets[0].table, sheets[0].states[c]), known[0]);
      recording.files_differ |= std::ranges::min(known) < std::ranges::max(known);
    }
  }
  const UsefulChannels useful = find_useful(channels, chosen, recording.notes);
  recording.only_noise = useful.only_noise;
  for (Sheet& sheet : sheets) {
    const std::vector<int> all = std::exchange(sheet.states, {});
    for (const int index : useful.kept)
      sheet.table.require_sound(sheet.states.emplace_back(all[index]));
    for (const int column : useful.kept.empty() ? all : std::vector<int>())
      sheet.table.require_sound(column);
  }
  const std::string& source = sheets[0].table.source;
  if (useful.kept.empty()) throw InputError(source + ": no column holds a signal that varies");
  if (sheets[0].inputs.size() >= kMaxDimension || useful.kept.size() > kMostChannels)
    throw InputError(
        fmt::format("{}: too many columns of data: the limit is {}, and {} inputs; choose some "
                    "with --columns, or give --grid if they are sites of one",
                    source, kMostChannels, kMaxDimension - 1));
}

void add_samples(const Sheet& sheet, const Timeline& timeline, double interval,
                 Measurements& recording) {
  std::vector<int> columns = sheet.states;
  columns.insert(columns.end(), sheet.inputs.begin(), sheet.inputs.end());
  // Latent variables can do without some of their many channels.
  const auto spare = static_cast<int>(columns.size() > kMaxDimension ? sheet.states.size() : 0);
  Samples own = sample_evenly(sheet.table, timeline, columns, spare, interval, recording.notes);
  if (!sheet.inputs.empty()) {
    const Points both = std::exchange(own.series.points, {recording.dimension(), {}});
    for (std::size_t i = 0; i < both.size(); ++i) {
      own.series.points.push_back(both[i].first(sheet.states.size()));
      recording.inputs.push_back(both[i].last(sheet.inputs.size()));
    }
  }
  Samples& all = recording.samples;
  all.series.append(own.series);
  for (const double time : own.times) all.times.push_back(time * (recording.dt / interval));
  all.rows.insert(all.rows.end(), own.rows.begin(), own.rows.end());
  recording.files.resize(all.rows.size(), static_cast<double>(recording.calendars.size()));
  recording.calendars.push_back(recording.in_seconds && sheet.roles.timed()
                                    ? sheet.table.columns[sheet.roles.clock].calendar
                                    : Calendar());
}

}  // namespace

void take_interval(const Table& table, const Roles& roles, const Timeline& timeline, double step,
                   const ChannelOptions& options, Measurements& recording) {
  if (roles.timed()) recording.time_name = table.columns[roles.clock].name;
  recording.averaged = table.averaged;
  recording.clock_step = timeline.timed ? step : 0;
  recording.has_dt = options.dt > 0 || timeline.timed;
  recording.dt =
      options.dt > 0 ? options.dt * table.averaged : (timeline.timed ? step : table.averaged);
  const bool is_overruled = timeline.timed && std::abs(recording.dt / step - 1) > 1e-3;
  recording.in_seconds = timeline.in_seconds && options.dt == 0;
  if (!(recording.dt > 1e-100 && recording.dt < 1e100))
    throw InputError(table.source +
                     ": its times are too close together or too far apart; see --time and --dt");
  if (is_overruled)
    recording.notes.push_back(fmt::format(
        "the time column steps by {:.6g}, which is taken to be {:.6g}", step, recording.dt));
}

Measurements gather_channels(std::vector<Table> tables, const ChannelOptions& options) {
  if (!options.grid.empty()) return gather_snapshots(std::move(tables), options);
  Measurements recording;
  std::vector<Sheet> sheets;
  for (Table& table : tables)
    std::ranges::copy(sheets.emplace_back(std::move(table), options).table.notes,
                      std::back_inserter(recording.notes));
  match_columns(sheets, !options.columns.empty());
  const Sheet& first = sheets[0];
  const bool are_expected = std::ranges::all_of(first.states, [&](int column) {
    return std::ranges::count(options.expected, first.table.columns[column].name) > 0;
  });
  if (!options.keep_all)
    keep_useful(sheets, !options.columns.empty() || are_expected || !first.angles.empty(),
                recording);
  std::vector<Timeline> timelines;
  for (const Sheet& sheet : sheets) {
    if (timelines.emplace_back(sheet.table, sheet.roles, sheet.states, options.dt, recording.notes)
            .timed == timelines[0].timed)
      continue;
    throw InputError(fmt::format("only one of {} and {} has a time column; see --time and --dt",
                                 first.table.source, sheet.table.source));
  }
  for (const int column : first.states) {
    if (first.is_angle(column))
      recording.angles.push_back(static_cast<int>(recording.columns.size()));
    recording.columns.push_back(name_of(first.table, column));
  }
  for (const int column : first.inputs)
    recording.input_names.push_back(name_of(first.table, column));
  double interval = std::ranges::max(timelines, {}, &Timeline::interval).interval;
  if (timelines[0].timed && options.resample) interval = options.resample(interval);
  take_interval(first.table, first.roles, timelines[0], interval, options, recording);
  recording.samples.series.points.dimension = static_cast<int>(first.states.size());
  recording.inputs.dimension = std::max(1, static_cast<int>(first.inputs.size()));
  for (std::size_t i = 0; i < sheets.size(); ++i)
    add_samples(sheets[i], timelines[i], interval, recording);
  std::set<std::string> said;
  std::erase_if(recording.notes,
                [&](const std::string& note) { return !said.insert(note).second; });
  return recording;
}

Points read_inputs(Table table, const std::vector<std::string>& names, double last, double dt,
                   const Calendar& calendar) {
  ChannelOptions options;
  options.inputs = names;
  // A file of the inputs alone needs no names.
  const bool by_place = table.width() == std::ssize(names) && table.columns[0].name.empty();
  for (std::size_t i = 0; by_place && i < names.size(); ++i)
    options.inputs[i] = std::to_string(i + 1);
  const Sheet sheet(std::move(table), options);
  std::vector<double> times(sheet.table.rows.size());
  for (std::size_t row = 0; row < times.size(); ++row) {
    times[row] = sheet.roles.timed() ? sheet.table.rows[row][sheet.roles.clock]
                                     : last + dt * static_cast<double>(row + 1);
    if (const auto origin = sheet.roles.timed()
                                ? sheet.table.columns[sheet.roles.clock].calendar.origin
                                : std::nullopt;
        origin && calendar.origin)
      times[row] += *origin - *calendar.origin;
  }
  Points inputs(static_cast<int>(names.size()), {});
  for (std::size_t row = 0; row < times.size(); ++row) {
    const double steps = (times[row] - last) / dt;
    if (steps < 0.5) continue;
    const auto is_gap = [&](int column) { return std::isnan(sheet.table.rows[row][column]); };
    if (!(std::abs(steps - static_cast<double>(inputs.size() + 1)) < 0.25) ||
        std::ranges::any_of(sheet.inputs, is_gap))
      break;
    for (const int column : sheet.inputs) inputs.values.push_back(sheet.table.rows[row][column]);
  }
  return inputs;
}

}  // namespace nearflow
