// Dates and times in text.
#pragma once

#include "io/reading/fields.hpp"
#include "io/reading/plan.hpp"

namespace nearflow {

/// Each column's timestamps, by row. Empty for a column of another kind.
using TimestampColumns = std::vector<std::vector<std::optional<Timestamp>>>;

/// Writes them into the table as seconds since its first day. A date takes in a clock in the next
/// column. A column gets a fault if the order of day and month matters and is in doubt.
void place_timestamps(const TimestampColumns& columns, const std::string& date_order, Table& table);

/// The `parts`, with a blank between them, under the table's `time_format`. Throws InputError.
TableClock clock_by_format(const Table& table, std::vector<int> parts);

/// Reads the text columns of an array as numbers or as times, where that is what they spell.
void type_texts(Table& table, const TableFormat& format);

}  // namespace nearflow
