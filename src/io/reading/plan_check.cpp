// The signs that a plan explains its table badly. They know no format of file.
#include <fmt/format.h>

#include <map>
#include <regex>

#include "core/error.hpp"
#include "io/reading/names.hpp"
#include "io/reading/plan.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

using Use = ReadingPlan::Use;
/// Each gives what is in doubt and the flag that settles it, or nothing.
using Sign = std::string (*)(const ReadingPlan&, const ChannelOptions&);

std::string another_clock(const ReadingPlan& plan, const ChannelOptions& options) {
  return options.dt > 0 ? "" : plan.clock.doubt;
}

/// No measurement takes each of some evenly spaced values equally often, in no order.
bool is_shuffled_count(const std::vector<double>& values) {
  if (std::abs(correlation(values, values, 1)) > 0.5) return false;
  std::map<double, double> counts;
  for (const double value : present(values)) ++counts[value];
  std::vector<double> levels;
  std::vector<double> times;
  for (const auto& [level, count] : counts) levels.push_back(level), times.push_back(count);
  return levels.size() >= 12 && Course(levels).regular > 0.9 &&
         share_of(times, [usual = median(times)](double count) { return count == usual; }) > 0.8;
}

std::string unused_clock(const ReadingPlan& plan, const ChannelOptions& options) {
  if (plan.timed || !options.time.empty() || !options.columns.empty() || options.dt > 0) return "";
  for (const int column : plan.variables) {
    const std::vector<double> values = plan.table.rows.coordinate(column);
    const std::string& name = plan.table.columns[column].name;
    if ((name.size() > 1 && may_name_time(name) && Course(values).is_whole) ||
        is_shuffled_count(values))
      return plan.table.label(column) +
             " seems to be the time or a part of it, but the rows are not in its order. Sort them, "
             "or give its parts with --time A,B. If it is a variable, give --time none";
  }
  return "";
}

/// Such times may be a coarse clock, unless something else tells their rows apart.
std::string repeated_times(const ReadingPlan& plan, const ChannelOptions& options) {
  const std::vector<double>& times = plan.clock.times;
  const Course course(times);
  if (!plan.timed || course.onward == 0 || course.onward > 0.6 || !options.runs.empty()) return "";
  constexpr const char* kAdvice =
      "Name what tells runs apart with --runs, or variables with --pivot, or all parts of the time "
      "with --time A,B. If the clock is only coarse, give --runs none";
  for (int column = 0; column < plan.table.width(); ++column) {
    const std::vector<double> values = plan.table.rows.coordinate(column);
    const Course own(values);
    const bool is_label = plan.table.columns[column].kind == Table::Kind::kText ||
                          (own.counts && own.back > 0.5 * course.onward);
    if (plan.uses[column] > Use::kClock && is_label && own.onward + own.back > 0.5)
      return fmt::format("its times repeat while {} changes. {}", plan.table.label(column),
                         kAdvice);
  }
  std::vector<int> order;
  const auto turn = static_cast<int>(std::lround(1 / course.onward));
  for (int first = 0; first < turn; ++first) {
    for (int row = first; row < std::ssize(times); row += turn) order.push_back(row);
  }
  return is_smoother(plan.table, plan.variables, order)
             ? fmt::format("each time has {} rows, which seem to be of as many runs. {}", turn,
                           kAdvice)
             : "";
}

/// Separate runs do not go on from one another, and are more than a few rows long.
std::string restarting_clock(const ReadingPlan& plan, const ChannelOptions& options) {
  constexpr int kLeastRestarts = 3, kFewRows = 8;
  std::vector<bool> restarts(plan.starts_run.size());
  for (std::size_t row = 1; row < restarts.size(); ++row)
    restarts[row] = plan.clock.times[row] < plan.clock.times[row - 1] &&
                    plan.table.joints[row] != Table::Joint::kNewRecord && plan.starts_run[row];
  const auto count = std::ranges::count(restarts, true);
  if (count < kLeastRestarts || !options.runs.empty() ||
      (count * kFewRows < std::ssize(restarts) && judge_seams(plan, restarts) != Seam::kSmooth))
    return "";
  return fmt::format(
      "{} starts again {} times, but those do not look like separate runs. Give all parts of the "
      "time with --time A,B, or --time none. If they are runs, name what tells them apart with "
      "--runs",
      plan.table.label(plan.clock.parts.at(0)), count);
}

/// One column of values beside a label may be several runs, or several variables.
std::string runs_or_variables(const ReadingPlan& plan, const ChannelOptions& options) {
  const Table& table = plan.table;
  if (plan.variables.size() != 1 || !options.runs.empty() || !options.columns.empty() ||
      table.is_wide ||
      !is_named(table.columns[plan.variables[0]].name,
                "value values val reading measurement result data amount") ||
      std::ranges::count(plan.starts_run, true) < 2)
    return "";
  for (int column = 0; column < table.width(); ++column) {
    if (plan.uses[column] == Use::kLabel && names_run(table.columns[column].name)) return "";
  }
  const auto label =
      static_cast<int>(std::ranges::find(plan.uses, Use::kLabel) - plan.uses.begin());
  return label == table.width()
             ? ""
             : fmt::format("{} may name runs or variables. Say which with --runs {} or --pivot {}",
                           table.label(label), label + 1, label + 1);
}

std::string unread_text(const ReadingPlan& plan, const ChannelOptions& options) {
  static const std::regex number(R"((^|[^\w.]|[a-z]=)\d+[.,]\d+(?![\d.]))");
  static const std::regex date(R"(\d{4}\W|\W\d{4}|\d[:h]\d\d|\d\W\w+\W\d)");
  for (int column = 0; column < plan.table.width(); ++column) {
    const Table::Column& own = plan.table.columns[column];
    // Labels come again, and values do not.
    if (own.labels.size() < 20 || 5 * own.labels.size() < plan.starts_run.size() ||
        plan.uses[column] != Use::kLeftOut)
      continue;
    const std::string cell = own.labels[own.labels.size() / 2].substr(0, 60);
    const auto holds = [&](const char* what, const char* advice) {
      return fmt::format("{} holds {} as text, such as '{}'. {}", plan.table.label(column), what,
                         cell, advice);
    };
    if (options.columns.empty() && std::regex_search(cell, number))
      return holds("numbers",
                   "Part them from it with --delimiter any, or leave them out with --columns");
    if (!plan.timed && options.time.empty() && options.dt == 0 &&
        (surely_names_time(own.name) || may_name_time(own.name) || std::regex_search(cell, date)))
      return holds("times", "Give their form with --time-format, or --time none");
  }
  return "";
}

std::string unused_header(const ReadingPlan& plan, const ChannelOptions& options) {
  const Table& table = plan.table;
  if (!table.unused_names.empty() && options.columns.empty())
    return fmt::format(
        "{} seems to name the columns, but does not fit the {} of them. See --delimiter and "
        "--decimal, or choose them by number with --columns",
        table.unused_names, table.width());
  if (options.dt > 0 || !options.time.empty()) return "";
  if (!table.unused_interval.empty() && !plan.timed && table.interval == 0)
    return table.unused_interval +
           " seems to give the sampling interval, but cannot be read. Give it with --dt, or --time "
           "none";
  // A clock in another unit, such as milliseconds, is a power of ten away.
  const double step = std::abs(Course(plan.clock.times).step);
  if (plan.clock.claim == TableClock::kSteady && table.interval > 0 &&
      std::abs(std::remainder(std::log10(step / table.interval), 3)) > 0.01)
    return fmt::format(
        "it states an interval of {:.6g}, but {} steps by {:.6g}. Say which holds with --dt or "
        "--time",
        table.interval, table.label(plan.clock.parts[0]), step);
  return "";
}

}  // namespace

void check_plan(const ReadingPlan& plan, const ChannelOptions& options) {
  for (const Sign sign : {unread_text, unused_header, another_clock, unused_clock, repeated_times,
                          restarting_clock, runs_or_variables}) {
    if (const std::string doubt = sign(plan, options); !doubt.empty())
      throw InputError(plan.table.source + ": " + doubt);
  }
}

}  // namespace nearflow
