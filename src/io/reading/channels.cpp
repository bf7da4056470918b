// From tables to series, by their plans.
#include "io/reading/channels.hpp"

#include <fmt/format.h>

#include <set>

#include "core/error.hpp"
#include "io/reading/calendar.hpp"
#include "signal/column_values.hpp"
#include "signal/own_times.hpp"
#include "signal/useful_channels.hpp"

namespace nearflow {
namespace {

constexpr int kMostChannels = 2000;
/// Intervals that differ by no more than this share are the same.
constexpr double kSameStep = 1e-3;

/// Puts each plan's variables into the order of the first's: by name where both have names, and
/// otherwise by place.
void match_columns(std::vector<ReadingPlan>& plans, bool chosen) {
  const ReadingPlan& first = plans[0];
  for (ReadingPlan& plan : std::span(plans).subspan(1)) {
    if (plan.variables.size() != first.variables.size()) {
      throw InputError(fmt::format(
          "{} has {} columns of data, and {} has {}; choose some with --columns",
          first.table.source, first.variables.size(), plan.table.source, plan.variables.size()));
    }
    for (std::size_t c = 0; c < first.variables.size() && !chosen; ++c) {
      const std::string& own = plan.table.columns[plan.variables[c]].name;
      const std::string& name = first.table.columns[first.variables[c]].name;
      if (name != own && !name.empty() && !own.empty())
        plan.variables[c] =
            find_column(plan.table, name, "without --columns, all files need the same names");
    }
  }
}

std::string name_of(const Table& table, int column) {
  return table.columns[column].name.empty() ? std::to_string(column + 1)
                                            : table.columns[column].name;
}

void keep_useful(std::vector<ReadingPlan>& plans, bool chosen, Measurements& recording) {
  std::vector<ChannelValues> channels;
  for (std::size_t c = 0; c < plans[0].variables.size(); ++c) {
    ChannelValues& channel = channels.emplace_back(
        ChannelValues{plans[0].table.label(plans[0].variables[c]), {}, false});
    for (const ReadingPlan& plan : plans) {
      const std::vector<double> own = plan.table.rows.coordinate(plan.variables[c]);
      channel.values.insert(channel.values.end(), own.begin(), own.end());
      channel.varies_within_a_table |=
          std::ranges::any_of(steps_of(own), [](double step) { return step != 0; });
      // Only a column that is all but empty may be left out unread.
      if (5 * present(own).size() > own.size()) plan.table.require_sound(plan.variables[c]);
    }
    const std::vector<double> known = present(channel.values);
    if (!channel.varies_within_a_table && 2 * known.size() > channel.values.size()) {
      recording.constants.emplace_back(name_of(plans[0].table, plans[0].variables[c]), known[0]);
      recording.files_differ |= std::ranges::min(known) < std::ranges::max(known);
    }
  }
  const UsefulChannels useful = find_useful(channels, chosen, recording.notes);
  recording.only_noise = useful.only_noise;
  for (ReadingPlan& plan : plans) {
    const std::vector<int> all = std::exchange(plan.variables, {});
    for (const int index : useful.kept)
      plan.table.require_sound(plan.variables.emplace_back(all[index]));
    for (const int column : useful.kept.empty() ? all : std::vector<int>())
      plan.table.require_sound(column);
  }
  const std::string& source = plans[0].table.source;
  if (useful.kept.empty()) throw InputError(source + ": no column holds a signal that varies");
  if (plans[0].inputs.size() >= kMaxDimension || useful.kept.size() > kMostChannels)
    throw InputError(
        fmt::format("{}: too many columns of data: the limit is {}, and {} inputs; choose some "
                    "with --columns, or give --grid if they are sites of one",
                    source, kMostChannels, kMaxDimension - 1));
}

/// Rows after the last sample that have only some of the variables.
void note_early_end(const ReadingPlan& plan, double last, double interval,
                    Measurements& recording) {
  const std::vector<double>& times = plan.clock.times;

  recording.steps_after = 0;
  recording.inputs_after = {recording.inputs.dimension, {}};
  std::size_t first = times.size();
  while (first > 0 && !(times[first - 1] < last + interval / 2) && !plan.starts_run[first - 1])
    --first;
  for (std::size_t row = first; row < times.size(); ++row) {
    const auto is_there = [&](int column) { return !std::isnan(plan.table.rows[row][column]); };
    const double steps = std::round((times[row] - last) / interval);
    if (!(steps < kMostRows)) continue;
    if (std::ranges::any_of(plan.variables, is_there) &&
        !(std::ranges::all_of(plan.variables, is_there) &&
          std::ranges::all_of(plan.inputs, is_there)))
      recording.steps_after = static_cast<int>(steps);
    if (steps != static_cast<double>(recording.inputs_after.size() + 1) ||
        !std::ranges::all_of(plan.inputs, is_there))
      continue;
    for (const int column : plan.inputs)
      recording.inputs_after.values.push_back(plan.table.rows[row][column]);
  }
  if (recording.steps_after > 0)
    recording.notes.push_back(
        fmt::format("warning: {}: a column ends before the others, so the rows from here on are "
                    "left out of even samples",
                    plan.table.place(first)));
}

/// `unit` turns the table's times into the recording's.
void add_samples(Samples own, double unit, double file, Measurements& recording) {
  if (!recording.input_names.empty()) {
    const Points both = std::exchange(own.series.points, {recording.dimension(), {}});
    for (std::size_t i = 0; i < both.size(); ++i) {
      own.series.points.push_back(both[i].first(recording.dimension()));
      recording.inputs.push_back(both[i].last(recording.inputs.dimension));
    }
  }
  Samples& all = recording.samples;
  all.series.append(own.series);
  for (const double time : own.times) all.times.push_back(unit * time);
  all.rows.insert(all.rows.end(), own.rows.begin(), own.rows.end());
  recording.files.resize(all.rows.size(), file);
  recording.values_used += static_cast<double>(
      std::ranges::count_if(own.series.points.values, [](double x) { return !std::isnan(x); }));
}

std::vector<double> steps_in_runs(const Series& series) {
  std::vector<double> steps;
  for (const std::uint32_t at : series.window_starts(1)) steps.push_back(series.step_after(at, 0));
  return steps;
}

/// Gives the rows their own times, and their inputs in any empty cells.
void finish_as_measured(Measurements& own, bool ticks) {
  own.samples.series.times = own.samples.times;
  const std::vector<double> steps = steps_in_runs(own.series());
  own.tick =
      ticks && std::ranges::all_of(steps,
                                   [&](double step) {
                                     return std::abs(std::remainder(step, own.dt)) < 0.1 * own.dt;
                                   })
          ? own.dt
          : 0;
  if (!ticks && !steps.empty()) {
    own.clock_step *= median(steps) / own.dt;
    own.dt = median(steps);
  }
  for (const Range& run : own.input_names.empty() ? std::vector<Range>() : own.series().runs) {
    const std::vector<double> times = Points(1, own.samples.times).part(run).values;
    std::ranges::copy(interpolated_at(times, own.inputs.part(run), times).values,
                      own.inputs[run.first].begin());
  }
}

/// Any longer one is a gap. Times that come at random have long steps of their own.
double longest_usual_step(const Measurements& own, double dt) {
  std::vector<double> steps = steps_in_runs(own.series());
  std::ranges::sort(steps);
  return 4 * std::max(dt, steps.empty() ? 0 : steps[9 * steps.size() / 10]);
}

/// Whether even rows have lost much of what was measured, or lie in runs that are too short to use.
bool is_in_pieces(const Measurements& even, const Measurements& own) {
  constexpr double kLeastShare = 0.5;
  // Whole rows that are missing from an even clock are bridged later.
  const double least_run = !even.is_resampled && even.values_used == own.values_used ? 3 : 8;
  const auto runs = static_cast<double>(even.series().runs.size());
  return even.values_used < kLeastShare * own.values_used ||
         (runs > 1.5 * static_cast<double>(own.series().runs.size()) &&
          static_cast<double>(even.files.size()) < least_run * runs);
}

/// Adds the even rows to a recording that has none, and the rows as they were measured.
void add_rows(const std::vector<ReadingPlan>& plans, double interval, const ChannelOptions& options,
              Measurements& recording) {
  const bool is_even = std::ranges::all_of(plans, [&](const ReadingPlan& plan) {
    return plan.even && std::abs(plan.interval / interval - 1) <= 1e-4;
  });
  // Latent variables can do without some of their many channels.
  const bool is_wide = plans[0].variables.size() + plans[0].inputs.size() > kMaxDimension;
  Measurements own = recording;
  for (const ReadingPlan& plan : plans) {
    std::vector<int> columns = plan.variables;
    columns.insert(columns.end(), plan.inputs.begin(), plan.inputs.end());
    const auto file = static_cast<double>(recording.calendars.size());
    const double unit = add_calendar(plan, interval, recording);
    for (const int column : plan.variables) recording.values_read += plan.values[column];
    if (!is_wide || !is_even)
      add_samples(timed_rows(plan, columns, options.keep_all), unit, file, own);
    if (!is_even) continue;
    Samples rows = whole_rows(plan, columns, is_wide ? recording.dimension() : 0);
    if (!rows.times.empty()) note_early_end(plan, rows.times.back(), interval, recording);
    if (rows.series.runs.size() > 1)
      recording.notes.push_back(
          fmt::format("{}: split into {} runs at gaps, missing values and new records",
                      plan.table.source, rows.series.runs.size()));
    add_samples(std::move(rows), unit, file, recording);
  }
  if (own.files.empty() || (own.values_used == recording.values_used &&
                            own.series().runs.size() == recording.series().runs.size()))
    return;
  std::tie(own.calendars, own.values_read) = std::tie(recording.calendars, recording.values_read);
  finish_as_measured(own, is_even);
  if (!is_even || is_in_pieces(recording, own)) {
    const double dt = recording.dt;
    Measurements even = resampled(own, dt, longest_usual_step(own, dt));
    if (is_in_pieces(even, own) && !options.resample) {
      const double step = own.series().mean_step(dt);
      even = resampled(own, step > 2 * dt ? step : dt, INFINITY);
    }
    even.clock_step = recording.clock_step * even.dt / dt;
    even.notes.push_back(fmt::format("{}: {}, so maps and networks need it resampled every {:.6g}",
                                     plans[0].table.source,
                                     is_even         ? "many values are missing"
                                     : plans[0].even ? "it is sampled at another rate"
                                                     : "the sampling is uneven",
                                     even.dt));
    recording = std::move(even);
  }
  if (!is_wide) recording.as_measured = std::make_shared<Measurements>(std::move(own));
}

}  // namespace

double add_calendar(const ReadingPlan& plan, double step, Measurements& recording) {
  const double unit =
      plan.timed && std::abs(recording.dt / step - 1) <= kSameStep ? 1 : recording.dt / step;
  recording.calendars.push_back(plan.clock.calendar);
  if (plan.clock.is_time()) recording.calendars.back().unit *= unit;
  return unit;
}

void take_interval(const ReadingPlan& plan, double step, const ChannelOptions& options,
                   Measurements& recording) {
  const Table& table = plan.table;
  const TableClock& clock = plan.clock;
  if (clock.is_time())
    recording.time_name = clock.parts.size() == 1 ? table.columns[clock.parts[0]].name
                                                  : (clock.calendar.origin ? "date" : "time");
  recording.averaged = table.averaged;
  recording.clock_step = plan.timed ? step : 0;
  recording.has_dt = options.dt > 0 || plan.timed;
  recording.dt =
      options.dt > 0 ? options.dt * table.averaged : (plan.timed ? step : table.averaged);
  recording.in_seconds = clock.in_seconds && options.dt == 0;
  if (!(recording.dt > 1e-100 && recording.dt < 1e100))
    throw InputError(table.source +
                     ": its times are too close together or too far apart; see --time and --dt");
  if (plan.timed && std::abs(recording.dt / step - 1) > kSameStep)
    recording.notes.push_back(fmt::format(
        "the time column steps by {:.6g}, which is taken to be {:.6g}", step, recording.dt));
}

Measurements gather_channels(std::vector<Table> tables, const ChannelOptions& options) {
  if (!options.grid.empty()) return gather_snapshots(std::move(tables), options);
  Measurements recording;
  std::vector<ReadingPlan> plans;
  for (Table& table : tables) {
    const ReadingPlan& plan = plans.emplace_back(plan_reading(std::move(table), options));
    std::ranges::copy(plan.table.notes, std::back_inserter(recording.notes));
    if (plan.timed != plans[0].timed)
      throw InputError(fmt::format("only one of {} and {} has a time column; see --time and --dt",
                                   plans[0].table.source, plan.table.source));
  }
  match_columns(plans, !options.columns.empty());
  const ReadingPlan& first = plans[0];
  const bool are_expected = std::ranges::all_of(first.variables, [&](int column) {
    return std::ranges::count(options.expected, first.table.columns[column].name) > 0;
  });
  if (!options.keep_all)
    keep_useful(plans, !options.columns.empty() || are_expected || !first.angles.empty(),
                recording);
  for (const int column : first.variables) {
    if (std::ranges::count(first.angles, column) > 0)
      recording.angles.push_back(static_cast<int>(recording.columns.size()));
    recording.columns.push_back(name_of(first.table, column));
  }
  for (const int column : first.inputs)
    recording.input_names.push_back(name_of(first.table, column));
  double interval = std::ranges::max_element(plans, {}, &ReadingPlan::interval)->interval;
  if (first.timed && options.resample) interval = options.resample(interval);
  take_interval(first, interval, options, recording);
  recording.samples.series.points.dimension = static_cast<int>(first.variables.size());
  recording.inputs.dimension = std::max(1, static_cast<int>(first.inputs.size()));
  add_rows(plans, interval, options, recording);
  std::set<std::string> said;
  std::erase_if(recording.notes,
                [&](const std::string& note) { return !said.insert(note).second; });
  return recording;
}

Points read_inputs(Table table, const std::vector<std::string>& names, const std::string& time,
                   double last, double dt, const Calendar& calendar) {
  ChannelOptions options{{}, time, dt, names, true};
  // A file of the inputs alone needs no names.
  const bool by_place = table.width() == std::ssize(names) && table.columns[0].name.empty();
  for (std::size_t i = 0; by_place && i < names.size(); ++i)
    options.inputs[i] = std::to_string(i + 1);
  if (table.width() == std::ssize(names)) options.time = "none";
  // The recording's form of times is nothing to dates that a binary file has as such.
  if (std::ranges::count(table.columns, Table::Kind::kTimestamp, &Table::Column::kind) > 0)
    table.time_format.clear();
  const ReadingPlan plan = plan_reading(std::move(table), options);
  const TableClock& clock = plan.clock;
  if (clock.is_time() && clock.calendar.origin.has_value() != calendar.origin.has_value())
    throw InputError(
        fmt::format("--inputs: only one of {} and the recording has dates. Give both the same kind "
                    "of time, or the inputs none",
                    plan.table.source));
  std::vector<double> times = clock.times;
  for (double& own : times)
    own = clock.is_time() ? converted(own, clock.calendar, calendar)
                          : last + dt * (1 + (own - clock.times[0]) / plan.interval);
  // A time of day does not say which day it is.
  const double day = kDay * calendar.unit;
  if (clock.is_time() && calendar.form == Calendar::Form::kTimeOfDay && !times.empty()) {
    for (const double days = std::floor((last + 1.5 * dt - times[0]) / day); double& own : times)
      own += days * day;
  }
  Points inputs(static_cast<int>(names.size()), {});
  for (std::size_t row = 0; row < times.size(); ++row) {
    if (inputs.size() == 0 && times[row] - last < dt / 2) continue;
    const auto is_gap = [&](int column) { return std::isnan(plan.table.rows[row][column]); };
    const double steps = (times[row] - last) / dt / static_cast<double>(inputs.size() + 1);
    if (!(std::abs(steps - 1) < 0.25 / static_cast<double>(inputs.size() + 1) + kSameStep) ||
        (inputs.size() > 0 && times[row] - times[row - 1] > 1.5 * dt) ||
        std::ranges::any_of(plan.inputs, is_gap))
      break;
    for (const int column : plan.inputs) inputs.values.push_back(plan.table.rows[row][column]);
  }
  return inputs;
}

}  // namespace nearflow
