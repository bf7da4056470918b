// Where a table's runs begin, and how far apart its rows are.
#include <fmt/format.h>

#include "core/error.hpp"
#include "io/reading/plan.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

/// Starts a run at each of these rows at which the clock starts again, and at all of them if the
/// values jump there. `in_doubt` says what to do where nothing can tell. Returns whether any
/// starts.
bool cut_at(ReadingPlan& plan, const std::function<bool(std::size_t)>& is_seam, bool in_doubt) {
  const std::vector<double>& times = plan.clock.times;
  std::vector<bool> runs_on(times.size());
  bool cuts = false;
  for (std::size_t row = 1; row < times.size(); ++row) {
    if (!is_seam(row)) continue;
    runs_on[row] = times[row] > times[row - 1];
    if (times[row] < times[row - 1] || plan.starts_run[row]) plan.starts_run[row] = cuts = true;
  }
  const Seam seam = judge_seams(plan, runs_on);
  if (seam != Seam::kJumps && !(seam == Seam::kCannotTell && in_doubt)) return cuts;
  for (std::size_t row = 0; row < times.size(); ++row)
    plan.starts_run[row] = plan.starts_run[row] || runs_on[row];
  return true;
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

void measure_steps(ReadingPlan& plan, double dt) {
  const Table& table = plan.table;
  std::vector<std::string>& notes = plan.table.notes;
  std::vector<double>& times = plan.clock.times;
  const auto for_each_step = [&](const auto& visit) {
    for (std::size_t row = 0, before = times.size(); row < times.size(); ++row) {
      if (plan.starts_run[row]) before = times.size();
      if (std::isnan(times[row])) continue;
      if (before < row) visit(row, times[row] - times[before]);
      before = row;
    }
  };
  const auto refuse = [&](std::size_t row, const char* cause) {
    throw InputError(
        fmt::format("{}, {}: time {}. Sort the rows, name the column that tells runs apart with "
                    "--runs, or see --time and --pivot",
                    table.place(row), table.label(plan.clock.parts.at(0)), cause));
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
      plan.interval = rounded;
      for (std::size_t i = 0; i < times.size(); ++i)
        times[i] = times[0] + static_cast<double>(i) * rounded;
      notes.push_back(fmt::format("{}: the times are those of an even clock of {:.6g}, rounded",
                                  table.source, rounded));
      return;
    } else {
      plan.even = false;
    }
  }
  for_each_step([&](std::size_t row, double step) {
    if (step == 0) refuse(row, "stands still");
  });
  const auto is_gap = [&](double step) { return step > (plan.even ? 1.5 : 5) * usual; };
  std::erase_if(steps, is_gap);
  plan.interval = mean(steps);
  plan.even = plan.even && std::ranges::all_of(steps, [&](double step) {
                return std::abs(step - usual) < 0.1 * usual;
              });
}

}  // namespace

Seam judge_seams(const ReadingPlan& plan, const std::vector<bool>& is_seam) {
  Seam seam = Seam::kCannotTell;
  if (std::ranges::count(is_seam, true) == 0) return seam;
  for (const int column : plan.variables) {
    const std::vector<double> x = plan.table.rows.coordinate(column);
    std::vector<double> across;
    std::vector<double> elsewhere;
    // A third difference is small along a smooth signal, and large across a jump.
    for (std::size_t i = 2; i + 1 < x.size(); ++i) {
      const double size = std::abs(x[i + 1] - 3 * x[i] + 3 * x[i - 1] - x[i - 2]);
      if (!std::isnan(size)) (is_seam[i] ? across : elsewhere).push_back(size);
    }
    if (across.empty() || across.size() > elsewhere.size()) continue;
    const double chance = standard_deviation(elsewhere) / std::sqrt(across.size());
    if (mean(across) > mean(elsewhere) + 5 * chance) return Seam::kJumps;
    if (mean(elsewhere) + 5 * chance < standard_deviation(present(x))) seam = Seam::kSmooth;
  }
  return seam;
}

void find_runs(ReadingPlan& plan) {
  Table& table = plan.table;
  plan.timed = plan.clock.is_time();
  for (const Table::Joint joint : table.joints)
    plan.starts_run.push_back(joint == Table::Joint::kNewRecord);
  for (int column = 0; column < table.width(); ++column) {
    const bool is_label = plan.uses[column] == ReadingPlan::Use::kLabel;
    if (!is_label && plan.uses[column] != ReadingPlan::Use::kCounter &&
        (plan.uses[column] != ReadingPlan::Use::kClock || plan.timed))
      continue;
    const std::vector<double> values = table.rows.coordinate(column);
    // A counter may run either way, and may wrap while the time runs on.
    const double usual = Course(values).step;
    const auto changes = [&](std::size_t row) {
      return is_label ? std::abs(values[row] - values[row - 1]) > 0
                      : usual * (values[row] - values[row - 1]) < 0;
    };
    // Where nothing else can tell, a label that never comes back is taken at its word.
    const bool cuts =
        cut_at(plan, changes, is_label && !plan.timed && std::ranges::is_sorted(present(values)));
    if (is_label)
      table.notes.push_back(
          table.label(column) +
          (cuts ? " labels the records"
                : " changes while the time and the values run on, so it parts no records"));
  }
  // A blank line may be layout, may stand for missing rows, or may part records that each have a
  // clock of their own.
  const std::vector<double>& times = plan.clock.times;
  const auto is_blank = [&](std::size_t row) {
    return table.joints[row] == Table::Joint::kBlankLine &&
           (plan.clock.parts.empty() || times[row] < times[row - 1]);
  };
  if (cut_at(plan, is_blank, false) && plan.clock.parts.empty())
    table.notes.push_back(table.source + ": the values jump at blank lines, so those are gaps");
}

void find_interval(ReadingPlan& plan, double dt) {
  Table& table = plan.table;
  measure_steps(plan, dt);
  if (plan.timed || table.interval == 0) return;
  table.notes.push_back(
      fmt::format("{}: it gives {:.6g} as the time between rows", table.source, table.interval));
  for (double& time : plan.clock.times) time *= table.interval / plan.interval;
  plan.interval = table.interval;
  plan.timed = true;
  plan.clock.in_seconds = table.interval_in_seconds;
}

}  // namespace nearflow
