// Whether a recording stays the same, in time and between its runs.
#pragma once

#include "signal/recording.hpp"

namespace nearflow {

/// A way in which a recording does not stay the same.
struct Change {
  std::string words;      ///< They name the column and the rows. Empty if there is none.
  bool is_drift = false;  ///< A decay, a growth or a trend: there is then no attractor to speak of.
};

/// Looks at the longest run of described rows.
Change find_change(const Recording& rows);

struct Differences {
  std::string warning;       ///< If the files plainly show different dynamics.
  std::vector<Range> parts;  ///< The rows at each value of the parameters, if there are several.
};

/// Between files, and between runs in which an input is constant.
Differences find_differences(const Recording& rows);

/// Some whole runs. An input that is constant in them becomes one of their constants.
Measurements part_of(const Measurements& measured, Range rows);

}  // namespace nearflow
