// What reading a recording gives.
#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <string>

#include "core/grid.hpp"
#include "core/series.hpp"

namespace nearflow {

struct Mixing;

/// Runs, with the time and the table's row of each sample.
struct Samples {
  Series series;
  std::vector<double> times;
  std::vector<double> rows;
};

/// How a recording's times map to those that its file has.
struct Calendar {
  enum class Form { kNumber, kDuration, kTimeOfDay };

  /// Time zero, in seconds since 1970. Nothing if there are no dates.
  std::optional<double> origin;
  /// Whether each month counts for a twelfth of a mean year, so that months are evenly spaced.
  bool in_months = false;
  /// The recording's time in one of the file's units. It is negative for ages.
  double unit = 1;
  Form form = Form::kNumber;  ///< Of times without dates.
};

/// What reading gives: evenly sampled runs, in the data's own units, and beside them the rows as
/// they were measured.
struct Measurements {
  Samples samples;
  std::vector<double> files;  ///< Which table each sample is from.
  std::vector<std::string> columns;
  std::vector<int>
      angles;  ///< The columns that are periodic in 2 pi. They go on past a whole turn.
  std::vector<std::string> input_names;
  Points inputs;  ///< What drives the system, at each sample. Empty if nothing is named.
  double dt = 1;  ///< Between rows.
  bool has_dt = false;
  double clock_step = 0;  ///< The same by the time column, if there is one.
  bool in_seconds = false;
  std::string time_name;  ///< Of the time column, if it has one.
  /// The columns that hold one number throughout, such as a parameter of the run.
  std::vector<std::pair<std::string, double>> constants;
  bool files_differ = false;        ///< Whether one of those differs among the tables.
  std::vector<Calendar> calendars;  ///< Of each table.
  /// The steps by which the last table goes on after the last sample, with only some columns, and
  /// the inputs in those steps as far as they are known.
  int steps_after = 0;
  Points inputs_after;
  /// Whether no column is correlated with its own last samples: white noise, or a map.
  bool only_noise = false;
  std::vector<std::string> notes;
  /// Where the columns are latent variables: the measured ones, and how those mix them.
  std::shared_ptr<const Measurements> channels;
  std::shared_ptr<const Mixing> mixing;

  /// Each row at its own time, with NaN in its empty cells, and in runs that no gap ends. Its `dt`
  /// is the median step. It is null if these samples are just those rows.
  std::shared_ptr<const Measurements> as_measured;
  double tick = 0;  ///< Of those rows, if each step is a whole number of them.
  bool is_resampled = false;
  double values_read = 0;  ///< The numbers in the files' columns.
  double values_used = 0;  ///< Those that these samples have, or were interpolated from.

  /// Where each row is a snapshot: its grid, and the names of a site's components.
  Grid space;
  std::vector<std::string> components;
  bool is_open = false;  ///< Whether the grid's ends are not joined.
  int averaged = 1;      ///< The rows of the file that went into each, where it had too many.

  bool is_on_grid() const { return !space.shape.empty(); }
  /// Whether these samples are not all of the measured values.
  bool needs_own_times() const {
    return as_measured && !mixing && (is_resampled || values_used < as_measured->values_used);
  }
  const Series& series() const { return samples.series; }
  int dimension() const { return series().points.dimension; }
  bool is_angle(int column) const { return std::ranges::count(angles, column) > 0; }
  /// The columns' means and spreads. An angle that turns on has the spread of a circle.
  Scaling scaling() const;
  /// With each angle as its sine about its mean direction, which stays bounded.
  Series on_circles() const;
};

}  // namespace nearflow
