// What each column and each row of a table is for, as data. Everything here throws InputError.
#pragma once

#include <functional>

#include "io/reading/table.hpp"

namespace nearflow {

/// What a user may fix. Zero or empty means "work it out".
struct ChannelOptions {
  std::vector<std::string> columns;  ///< Names, or numbers from 1.
  std::string time;                  ///< One such, several between commas, or "none".
  double dt = 0;
  std::vector<std::string> inputs = {};  ///< Like `columns`.
  bool keep_spikes = false;
  /// Like `columns`. One that is `expected` may be absent.
  std::vector<std::string> angles = {};
  std::vector<std::string> expected = {};  ///< A table of these columns alone has them all chosen.
  bool keep_all = false;                   ///< Of the chosen columns, even one that is constant.
  /// From the step of the time column to the one at which it is sampled.
  std::function<double(double)> resample = {};
  std::vector<int> grid = {};          ///< Its shape, if each row is a snapshot of one.
  std::vector<double> dx = {};         ///< A field's spacing.
  std::string boundary = {};           ///< periodic or open
  std::vector<std::string> ends = {};  ///< Of an open grid, if they are given.
  std::string runs = {};               ///< Like `time`: the columns that tell runs apart.
};

/// How a column's values go from row to row.
struct Course {
  explicit Course(const std::vector<double>& values);

  double onward = 0, back = 0;  ///< The shares of steps in its commoner direction, and against it.
  double step = 0;              ///< The median of those that are not zero.
  double regular = 0;           ///< The share of those that are that step.
  bool is_whole = false;
  /// Whether it goes by one whole step, and turns round only to start again.
  bool counts = false;
  /// Whether it is a staircase of whole numbers, as the numbers of records are.
  bool is_staircase = false;
};

/// What tells a table's rows apart in time.
struct TableClock {
  /// From the weakest up.
  enum Claim { kNone, kStaircase, kRowNumber, kOnlyNamed, kSteady, kLikely, kSure };

  std::vector<int> parts = {};  ///< Its columns, the largest unit first.
  std::vector<double> times = {};
  Claim claim = kNone;
  Calendar calendar = {};
  bool in_seconds = false;
  std::string doubt = {};  ///< Why another choice may be right, and the flag that settles it.

  bool is_time() const { return claim > kRowNumber; }
};

struct ReadingPlan {
  enum class Use { kVariable, kInput, kClock, kLabel, kCounter, kLeftOut };

  Table table;  ///< Its rows are in order, and its notes say which were left out, and why.
  std::vector<Use> uses = {};
  std::vector<int> variables = {}, inputs = {}, angles = {};
  std::vector<int> run_columns = {};  ///< Those whose every change is known to start a run.
  TableClock clock = {};              ///< Without one, its times are the rows' numbers.
  std::vector<bool> starts_run = {};
  double interval = 1;
  bool timed = false;  ///< Whether the times are real ones, from the clock or a stated interval.
  bool even = true;
  std::vector<double> values =
      {};  ///< The numbers in each column, with any that were since left out.
};

ReadingPlan plan_reading(Table table, const ChannelOptions& options);

// Its steps, in their order.

/// The columns that a list between commas names.
std::vector<int> find_columns(const Table& table, const std::string& list, const char* flag);
/// A clock that is spread over columns, or packed into a number such as 202403012200 or 1055.
/// It has no parts if there is none among the columns that are `free`.
TableClock find_joined_clock(const Table& table, const std::vector<bool>& free);
TableClock join_clock(const Table& table, const std::vector<int>& parts);
/// `choice` is ChannelOptions::time.
TableClock find_clock(const Table& table, const std::string& choice, const std::vector<bool>& free);
/// Brings the rows of each run together, where runs take turns or the user has named them.
void gather_runs(ReadingPlan& plan, const ChannelOptions& options, const std::vector<bool>& free);
/// Whether a column holds each row's place in the file.
bool counts_lines(const Table& table, int column);
/// If the newest row comes first.
void turn_round(ReadingPlan& plan);
/// Drops rows that are there twice, and takes the changes of summer time out of local dates.
void put_in_order(ReadingPlan& plan);
void find_runs(ReadingPlan& plan);
/// Refuses a plan that explains its table badly, and names the flag that settles it.
void check_plan(const ReadingPlan& plan, const ChannelOptions& options);
/// A known `dt` settles a coarse clock.
void find_interval(ReadingPlan& plan, double dt);

enum class Seam { kJumps, kSmooth, kCannotTell };
/// What the variables do across the rows that `is_seam` marks.
Seam judge_seams(const ReadingPlan& plan, const std::vector<bool>& is_seam);
/// Whether the `columns` are far smoother when the rows are taken in this order.
bool is_smoother(const Table& table, const std::vector<int>& columns,
                 const std::vector<int>& order);

}  // namespace nearflow
