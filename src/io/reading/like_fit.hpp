// Reads new data with the columns and the interval of a fit.
#pragma once

#include "io/json.hpp"
#include "io/reading/channels.hpp"

namespace nearflow {

/// The columns and the inputs of a fit's `summary`, at its interval and under its names.
/// `clock_step` is that of the fitted file's own time column. Throws InputError.
Measurements read_like_fit(std::vector<Table> tables, ChannelOptions options, const Json& summary,
                           double clock_step, bool takes_any_steps);

}  // namespace nearflow
