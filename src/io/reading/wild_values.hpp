// Numbers that cannot stand as they are. What is no measurement becomes a gap, with a note.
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

/// Lets a column of radians go on past a whole turn. Throws InputError if its turns cannot be
/// counted.
void unwrap(Table& table, int column);

}  // namespace nearflow
