#pragma once

#include "io/reading/roles.hpp"

namespace nearflow {

/// What tells a table's rows apart in time.
struct Timeline {
  /// `states` are the columns whose jumps show where a record ends. A known `dt` settles a coarse
  /// clock. Throws InputError, also where time goes backwards.
  Timeline(const Table& table, const Roles& roles, const std::vector<int>& states, double dt,
           std::vector<std::string>& notes);

  std::vector<double> times;  ///< Of each row. Row numbers where the table has no times.
  std::vector<bool> starts_record;
  double interval = 1;
  bool timed = false;       ///< Whether they are real times.
  bool in_seconds = false;  ///< Whether their unit is known.
  bool even = true;
};

}  // namespace nearflow
