// Gives each column its use, and takes the other steps of a plan in turn.
#include "io/reading/plan.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "io/reading/names.hpp"
#include "io/reading/wild_values.hpp"
#include "signal/column_values.hpp"

namespace nearflow {
namespace {

using Kind = Table::Kind;
using Use = ReadingPlan::Use;

/// A label changes in less than this share of the rows.
constexpr double kMostChanges = 0.2;

std::vector<int> take(const Table& table, const std::vector<std::string>& words, const char* flag,
                      std::vector<bool>& free) {
  std::vector<int> columns;
  for (const std::string& word : words) {
    const int column = columns.emplace_back(find_column(table, word, flag));
    if (table.columns[column].kind != Kind::kNumber || !free[column])
      throw InputError(fmt::format("{}: {} of {} is named twice, or does not hold numbers", flag,
                                   table.label(column), table.source));
    table.require_sound(column);
    free[column] = false;
  }
  return columns;
}

void take_angles(ReadingPlan& plan, const ChannelOptions& options, std::vector<bool>& free) {
  for (const std::string& word : options.angles) {
    const bool is_expected = std::ranges::count(options.expected, word) > 0;
    if (is_expected && std::ranges::count(plan.table.columns, word, &Table::Column::name) == 0)
      continue;
    const int column = find_column(plan.table, word, "--angles");
    if (std::ranges::count(plan.angles, column) > 0) continue;
    if (options.columns.empty()) take(plan.table, {word}, "--angles", free);
    if (options.columns.empty() || std::ranges::count(plan.variables, column) > 0) {
      plan.angles.push_back(column);
    } else if (!is_expected) {
      throw InputError(
          fmt::format("--angles: {} is not among --columns", plan.table.label(column)));
    }
  }
}

/// Whether it changes only where the clock starts again, as a parameter of each record does.
bool is_constant_in_records(const std::vector<double>& values, const std::vector<double>& times) {
  for (std::size_t row = 1; row < values.size(); ++row) {
    if (std::abs(values[row] - values[row - 1]) > 0 && !(times[row] <= times[row - 1]))
      return false;
  }
  return true;
}

/// Whether it stays within a step or so of a straight line over the times.
bool follows(const std::vector<double>& values, const Course& course,
             const std::vector<double>& times) {
  const auto [x, y] = paired(times, values, 0);
  const double left = 1 - std::pow(correlation(x, y), 2);
  return course.onward > 4 * course.back &&
         standard_deviation(y) * std::sqrt(std::max(0.0, left)) <
             std::min(0.5 * std::abs(course.step), 0.01 * standard_deviation(y));
}

/// With the reason for leaving it out, if that needs one. A column is a variable unless its values
/// show it to be something else: a name alone is no reason.
std::pair<Use, const char*> use_of(const ReadingPlan& plan, int column) {
  constexpr const char* kCounts = "only counts along, and is left out (--columns keeps it)";
  const Table::Column& own = plan.table.columns[column];
  const std::vector<double> values = plan.table.rows.coordinate(column);
  if (own.kind == Kind::kPartOfDate) return {Use::kClock, ""};
  if (present(values).empty() && own.fault.empty())
    return {Use::kLeftOut, own.name.empty() ? "" : "is empty, and is left out"};
  const Course course(values);
  const double changes = course.onward + course.back;
  const bool is_rare = changes > 0 && changes < kMostChanges;
  if (own.kind == Kind::kText)
    return {is_rare ? Use::kLabel : Use::kLeftOut, "holds text, so it is no variable"};
  if (is_rare && !plan.clock.parts.empty() && is_constant_in_records(values, plan.clock.times))
    return {Use::kLabel, ""};
  if (own.kind == Kind::kTimestamp) return {Use::kLeftOut, kCounts};
  if (plan.table.clock >= 0 || changes == 0 || 5 * present(values).size() < values.size())
    return {Use::kVariable, ""};
  if (course.is_staircase || (is_rare && course.is_whole && names_run(own.name)))
    return {Use::kLabel, ""};
  if (counts_lines(plan.table, column)) return {Use::kLeftOut, kCounts};
  if (course.counts) return {changes > 0.9 ? Use::kCounter : Use::kLeftOut, kCounts};
  const bool is_named_so = surely_names_time(own.name) || names_row_number(own.name) ||
                           (own.name.size() > 1 && may_name_time(own.name));
  if ((course.onward > 0.5 && follows(values, course, plan.clock.times)) ||
      (course.regular > 0.8 && course.onward > 0.8 && course.back < 0.1) ||
      (is_named_so && course.back < 0.02 * course.onward))
    return {Use::kLeftOut, kCounts};
  return {Use::kVariable, ""};
}

void assign_uses(ReadingPlan& plan, const std::vector<bool>& free) {
  Table& table = plan.table;
  const TableClock& clock = plan.clock;
  plan.uses.assign(table.width(), Use::kVariable);
  std::vector<std::string> parts;
  parts.reserve(clock.parts.size());
  for (const int column : clock.parts) parts.push_back(table.label(column));
  if (!parts.empty())
    table.notes.push_back(
        fmt::format("{} {}", fmt::join(parts, ", "),
                    !clock.is_time() ? "only counts along, and is left out (--columns keeps it)"
                    : clock.claim == TableClock::kSteady
                        ? "is the time, since it only rises or falls (see --time)"
                    : clock.calendar.unit < 0 ? "is an age, so time runs against it"
                    : parts.size() > 1        ? "are the parts of the time"
                                              : "is the time"));
  for (int column = 0; column < table.width(); ++column) {
    const auto is_among = [&](const std::vector<int>& all) {
      return std::ranges::count(all, column) > 0;
    };
    const auto [use, reason] = is_among(clock.parts)        ? std::pair(Use::kClock, "")
                               : is_among(plan.run_columns) ? std::pair(Use::kLabel, "")
                               : is_among(plan.inputs)      ? std::pair(Use::kInput, "")
                               : free[column]               ? use_of(plan, column)
                                                            : std::pair(Use::kVariable, "");
    plan.uses[column] = use;
    if (*reason != 0) table.notes.push_back(fmt::format("{} {}", table.label(column), reason));
  }
}

}  // namespace

Course::Course(const std::vector<double>& values) {
  std::vector<double> steps = steps_of(values);
  const auto [rising, falling] = directions(steps);
  onward = std::max(rising, falling);
  back = std::min(rising, falling);
  const bool is_long = steps.size() >= 300;
  std::erase(steps, 0);
  if (steps.empty()) return;
  is_whole = std::ranges::all_of(steps, nearflow::is_whole);
  step = median(steps);
  regular =
      share_of(steps, [&](double own) { return std::abs(own - step) < 1e-3 * std::abs(step); });
  // Over a short record, any signal may go one way.
  is_staircase = is_whole && back == 0 && onward < kMostChanges / (is_long ? 1 : 2);
  // A slow signal in whole numbers goes back step by step, and a counter does so in a leap.
  const double turns = share_of(steps, [&](double own) { return own * step < 0; });
  const double leaps = share_of(steps, [&](double own) { return own / step <= -2; });
  counts = is_whole && regular > 0.8 * (1 - turns) && turns < 0.4 && leaps >= 0.9 * turns &&
           regular * static_cast<double>(steps.size()) > 3;
}

std::vector<int> find_columns(const Table& table, const std::string& list, const char* flag) {
  const std::size_t comma = list.find(',');
  if (comma == std::string::npos ||
      std::ranges::count(table.columns, list, &Table::Column::name) > 0)
    return {find_column(table, list, flag)};
  std::vector<int> columns = find_columns(table, list.substr(comma + 1), flag);
  columns.insert(columns.begin(), find_column(table, list.substr(0, comma), flag));
  return columns;
}

ReadingPlan plan_reading(Table table, const ChannelOptions& options) {
  ReadingPlan plan{std::move(table)};
  std::vector<bool> free(plan.table.width(), true);
  plan.variables = take(plan.table, options.columns, "--columns", free);
  plan.inputs = take(plan.table, options.inputs, "--inputs", free);
  take_angles(plan, options, free);
  if (!options.runs.empty() && options.runs != "none")
    plan.run_columns = find_columns(plan.table, options.runs, "--runs");
  for (const int column : plan.run_columns) free[column] = false;
  drop_totals(plan.table);
  blank_sentinels(plan.table);
  gather_runs(plan, options, free);
  if (plan.clock.claim <= TableClock::kStaircase) {
    plan.clock = {.times = std::vector<double>(plan.table.rows.size()), .doubt = plan.clock.doubt};
    std::iota(plan.clock.times.begin(), plan.clock.times.end(), 0.0);
  }
  turn_round(plan);
  assign_uses(plan, free);
  for (int column = 0; options.columns.empty() && column < plan.table.width(); ++column) {
    if (plan.uses[column] == Use::kVariable) plan.variables.push_back(column);
  }
  plan.values.resize(plan.table.width());
  for (std::size_t i = 0; i < plan.table.rows.values.size(); ++i)
    plan.values[i % plan.values.size()] += std::isnan(plan.table.rows.values[i]) ? 0 : 1;
  put_in_order(plan);
  for (const int column : plan.angles) unwrap(plan.table, column);
  for (const int column : options.keep_spikes ? std::vector<int>() : plan.variables)
    blank_spikes(plan.table, column);
  find_runs(plan);
  check_plan(plan, options);
  find_interval(plan, options.dt);
  return plan;
}

}  // namespace nearflow
