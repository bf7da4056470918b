#pragma once

#include "io/reading/table.hpp"

namespace nearflow {

/// Lets a column of radians go on past a whole turn. Throws InputError if its turns cannot be
/// counted.
void unwrap(Table& table, int column);

}  // namespace nearflow
