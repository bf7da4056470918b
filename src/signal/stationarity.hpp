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

/// Whether a few spectral lines leave nothing of the longest run but its noise. Chaos with one
/// sharp peak leaves more.
bool repeats_down_to_noise(const Recording& rows);

/// A warning if the files of a recording plainly show different dynamics, or nothing.
std::string differences_between_files(const Recording& rows);

}  // namespace nearflow
