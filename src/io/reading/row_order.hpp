#pragma once

#include "io/reading/roles.hpp"

namespace nearflow {

/// Turns rows round that are newest first, drops rows that are there twice, and takes the changes
/// of summer time out of local dates. Each leaves a note.
void put_in_order(Table& table, const Roles& roles);

}  // namespace nearflow
