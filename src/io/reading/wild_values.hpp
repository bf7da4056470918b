// Numbers that are no measurements. Each is turned into a gap, with a note that gives its line.
#pragma once

#include "io/reading/table.hpp"

namespace nearflow {

/// Marks such as -9999 and 9.9E37, where they lie well apart from a column's other values.
std::vector<std::size_t> find_sentinels(const std::vector<double>& values);
void blank_sentinels(Table& table);

/// Last rows that hold the sums or the means of those above.
void drop_totals(Table& table);

/// A few lone values that the rest of a column gives no sign of. Spikes that are many, or that have
/// flanks, stay.
void blank_spikes(Table& table, int column);

}  // namespace nearflow
