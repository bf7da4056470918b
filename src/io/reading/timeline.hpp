#pragma once

#include "io/reading/table.hpp"

namespace nearflow {

/// What tells a table's rows apart in time.
struct Timeline {
  /// `choice` is a column's name or number, "none", or empty to work it out. Throws InputError,
  /// also where time goes backwards.
  Timeline(const Table& table, const std::string& choice, std::vector<std::string>& notes);

  /// The time column, row numbers, and labels of records. None is a state variable.
  std::vector<bool> is_bookkeeping;
  std::vector<double> times;  ///< Of each row. Row numbers where the table has no times.
  std::vector<bool> starts_record;
  double interval = 1;
  bool timed = false;       ///< Whether a column gives real times.
  bool in_seconds = false;  ///< Whether their unit is known.
  bool numbered = false;    ///< Whether the table itself shows where rows are missing.
  bool even = true;
};

/// `word` is a name, or a number from 1. Throws InputError that names `flag`.
int find_column(const Table& table, const std::string& word, const char* flag);

}  // namespace nearflow
