#pragma once

#include "signal/recording.hpp"

namespace nearflow {

/// Joins the tables' columns of state variables into evenly sampled runs. Fills in the recording's
/// samples, files, columns, interval and notes. Throws InputError.
Recording gather_channels(const std::vector<Table>& tables, const RecordingOptions& options);

}  // namespace nearflow
