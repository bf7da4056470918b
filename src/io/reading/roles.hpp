// What each column of a table is for.
#pragma once

#include "io/reading/table.hpp"

namespace nearflow {

struct Roles {
  /// The later ones have the better claim to tell the rows apart.
  enum Role { kState, kOther, kLabel, kRowNumber, kSteady, kLikelyTime, kTime };

  /// `choice` is a column's name or number, "none", or empty to work it out. Doubt between two
  /// columns throws InputError, unless the interval `is_known` anyway.
  Roles(Table& table, const std::string& choice, const std::vector<bool>& taken, bool is_known);

  std::vector<Role> of_column;
  int clock = -1;  ///< The column of times or of row numbers, if there is one.

  bool timed() const { return clock >= 0 && of_column[clock] > kRowNumber; }
};

}  // namespace nearflow
