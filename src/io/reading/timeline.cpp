#include "io/reading/timeline.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "core/statistics.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

enum class Seam { kJumps, kSmooth, kCannotTell };

/// What the values do across the rows that `is_seam` marks. A third difference is small along a
/// smooth signal, and large across a jump.
Seam judge_seams(const Table& table, const std::vector<int>& columns,
                 const std::vector<bool>& is_seam) {
  Seam seam = Seam::kCannotTell;
  for (const int column : columns) {
    const std::vector<double> x = table.rows.coordinate(column);
    std::vector<double> across;
    std::vector<double> elsewhere;
    for (std::size_t i = 2; i + 1 < x.size(); ++i) {
      const double size = std::abs(x[i + 1] - 3 * x[i] + 3 * x[i - 1] - x[i - 2]);
      if (!std::isnan(size)) (is_seam[i] ? across : elsewhere).push_back(size);
    }
    if (across.empty() || across.size() > elsewhere.size()) return Seam::kCannotTell;
    const double chance = standard_deviation(elsewhere) / std::sqrt(across.size());
    if (mean(across) > mean(elsewhere) + 5 * chance) return Seam::kJumps;
    if (mean(elsewhere) + 5 * chance < standard_deviation(present(x))) seam = Seam::kSmooth;
  }
  return seam;
}

/// A label starts a record where the clock starts again or the values jump. Where neither can tell,
/// one that never comes back is taken at its word.
void cut_at_labels(const Table& table, const Roles& roles, int column,
                   const std::vector<int>& states, Timeline& timeline,
                   std::vector<std::string>& notes) {
  const std::vector<double> labels = table.rows.coordinate(column);
  std::vector<bool> runs_on(labels.size());
  bool cuts = false;
  for (std::size_t row = 1; row < labels.size(); ++row) {
    if (!(std::abs(labels[row] - labels[row - 1]) > 0)) continue;
    runs_on[row] = timeline.times[row] > timeline.times[row - 1];
    if (!runs_on[row]) timeline.starts_record[row] = cuts = true;
  }
  const Seam seam = judge_seams(table, states, runs_on);
  if (seam == Seam::kJumps ||
      (seam == Seam::kCannotTell && !roles.timed() && std::ranges::is_sorted(present(labels)))) {
    for (std::size_t row = 0; row < labels.size(); ++row)
      timeline.starts_record[row] = timeline.starts_record[row] || runs_on[row];
    cuts = true;
  }
  notes.push_back(table.label(column) +
                  (cuts ? " labels the records"
                        : " changes while the time and the values run on, so it parts no records"));
}

/// A blank line may be layout, may stand for missing rows, or may part records that each have a
/// clock of their own.
void cut_at_blank_lines(const Table& table, const Roles& roles, const std::vector<int>& states,
                        Timeline& timeline, std::vector<std::string>& notes) {
  std::vector<bool> blank(table.joints.size());
  for (std::size_t row = 1; row < blank.size(); ++row)
    blank[row] = table.joints[row] == Table::Joint::kBlankLine;
  const bool are_gaps = roles.clock < 0 && judge_seams(table, states, blank) == Seam::kJumps;
  if (are_gaps)
    notes.push_back(table.source + ": the values jump at blank lines, so those are gaps");
  for (std::size_t row = 1; row < blank.size(); ++row) {
    if (blank[row] && (are_gaps || timeline.times[row] < timeline.times[row - 1]))
      timeline.starts_record[row] = true;
  }
}

/// The step of an even clock that was written with too few digits, or in single precision. Zero if
/// the times are none. `tick` is their least step above zero, if they ever stand still.
double step_of_rounded_clock(const std::vector<double>& times, double tick) {
  const double middle = static_cast<double>(times.size() - 1) / 2;
  double step = 0;
  for (std::size_t i = 0; i < times.size(); ++i)
    step += (static_cast<double>(i) - middle) * (times[i] - times[0]) * 3 /
            (middle * (middle + 1) * (2 * middle + 1));
  if (!(step > 0)) return 0;
  // The late times have the fewest decimals, where the digits are counted from the first.
  const std::span late = std::span(times).last(times.size() / 10 + 2);
  double unit = std::pow(10, std::ceil(std::log10(std::max(1.0, 1000 * step))));
  const auto is_multiple = [&](double time) {
    return std::abs(std::remainder(time, unit)) < 1e-3 * std::min(unit, step);
  };
  while (unit > 1e-3 * step && !std::ranges::all_of(late, is_multiple)) unit /= 10;
  // %g keeps six digits.
  const double largest = std::max(std::abs(times.front()), std::abs(times.back()));
  // The months in a decimal year are a little uneven too.
  const bool are_months = std::abs(12 * step - 1) < 0.01 && times.front() > 1000;
  const double allowed =
      std::max({0.75 * std::max(unit, tick), std::min(1e-5 * largest, 0.5 * step),
                are_months ? step / 8 : 0});
  const double centre = mean(times);
  for (std::size_t i = 0; i < times.size(); ++i) {
    if (!(std::abs(centre + (static_cast<double>(i) - middle) * step - times[i]) <= allowed))
      return 0;
  }
  return step;
}

void find_interval(const Table& table, int column, double dt, Timeline& timeline,
                   std::vector<std::string>& notes) {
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
                    "own, part them with --by, or see --time and --pivot",
                    table.place(row), table.label(column), cause));
  };
  std::vector<double> steps;
  for_each_step([&](std::size_t row, double step) {
    if (step < 0) refuse(row, "goes backwards");
    if (step > 1e100) refuse(row, "leaps too far");
    steps.push_back(step);
  });
  if (steps.empty()) return;
  double usual = median(steps);
  const auto is_usual = [&](double step) { return std::abs(step - usual) <= 0.01 * usual; };
  if (share_of(steps, is_usual) < 0.98 || usual == 0) {
    const bool stands_still = std::ranges::min(steps) == 0;
    const double tick =
        std::ranges::min(steps, {}, [](double step) { return step > 0 ? step : INFINITY; });
    const double rounded = step_of_rounded_clock(times, stands_still ? tick : 0);
    const auto is_multiple = [&](double step) {
      return std::abs(std::remainder(step, tick)) < 1e-3 * tick;
    };
    // Steps of one and two ticks are also those of a rounded clock, but seldom in whole units.
    const bool has_gaps =
        !stands_still && std::ranges::all_of(steps, is_multiple) &&
        share_of(steps, [&](double step) { return step < 1.5 * tick; }) > 0.2 &&
        (rounded == 0 || (dt > 0 ? std::abs(dt / rounded - 1) > 0.01 : is_whole(tick)));
    if (has_gaps) {
      usual = tick;
      notes.push_back(
          fmt::format("{}: the times step by {:.6g}, and rows are missing between them. If they "
                      "are evenly spaced, give --time none and --dt",
                      table.source, tick));
    } else if (rounded > 0) {
      timeline.interval = rounded;
      for (std::size_t i = 0; i < times.size(); ++i)
        times[i] = times[0] + static_cast<double>(i) * rounded;
      notes.push_back(fmt::format("{}: the times are those of an even clock of {:.6g}, rounded",
                                  table.source, rounded));
      return;
    } else {
      timeline.even = false;
    }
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

Timeline::Timeline(const Table& table, const Roles& roles, const std::vector<int>& states,
                   double dt, std::vector<std::string>& notes)
    : times(table.rows.size()),
      starts_record(table.rows.size()),
      timed(roles.timed()),
      in_seconds(timed && table.columns[roles.clock].kind == Table::Kind::kTimestamp) {
  for (std::size_t row = 0; row < times.size(); ++row) {
    times[row] = roles.clock >= 0 ? table.rows[row][roles.clock] : static_cast<double>(row);
    starts_record[row] = table.joints[row] == Table::Joint::kNewRecord;
  }
  for (int column = 0; column < table.width(); ++column) {
    if (roles.of_column[column] == Roles::kLabel)
      cut_at_labels(table, roles, column, states, *this, notes);
    if (roles.of_column[column] != Roles::kRowNumber) continue;
    // A counter may run either way, and may wrap while the time runs on.
    const double usual = median(steps_of(table.rows.coordinate(column)));
    std::vector<bool> wraps(times.size());
    for (std::size_t row = 1; row < times.size(); ++row)
      wraps[row] = usual * (table.rows[row][column] - table.rows[row - 1][column]) < 0;
    const bool jumps = judge_seams(table, states, wraps) == Seam::kJumps;
    for (std::size_t row = 1; row < times.size(); ++row) {
      if (wraps[row] && (jumps || !(times[row] > times[row - 1]))) starts_record[row] = true;
    }
  }
  cut_at_blank_lines(table, roles, states, *this, notes);
  find_interval(table, std::max(0, roles.clock), dt, *this, notes);
  if (timed || table.interval == 0) return;
  notes.push_back(
      fmt::format("{}: it gives {:.6g} as the time between rows", table.source, table.interval));
  for (double& time : times) time *= table.interval / interval;
  interval = table.interval;
  timed = true;
  in_seconds = table.interval_in_seconds;
}

}  // namespace nearflow
