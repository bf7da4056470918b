// What the rows say of the ends of an open grid.
#pragma once

#include "signal/grid/movie.hpp"

namespace nearflow {

/// An end seems held if its values stay as they are, and insulated if they have no slope. It is
/// empty unless every end seems one or the other.
std::vector<End> likely_ends(const Movie& movie);

}  // namespace nearflow
