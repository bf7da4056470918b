#pragma once

#include "io/reading/table.hpp"

namespace nearflow {

/// Makes one column of timestamps from dates that are packed into a number, such as 202403012200,
/// or spread over columns of year, month, day, hour, minute and second. It leaves the `taken`
/// columns alone.
void join_calendar(Table& table, const std::vector<bool>& taken);

/// The same for a time of day alone, such as 1055 or 105500.
void unpack_clock(Table& table, const std::vector<bool>& taken);

}  // namespace nearflow
