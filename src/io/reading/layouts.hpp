// Tables that are long or turned, brought to one row for each time.
#pragma once

#include "io/reading/table.hpp"

namespace nearflow {

/// Gives a table a row for each time and a column for each variable, if it has a row for each time
/// and variable, or one for each year with a column for each month. Throws InputError.
void widen(Table& table, const TableFormat& format);

}  // namespace nearflow
