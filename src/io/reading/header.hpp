// What the lines above a text table's rows say.
#pragma once

#include <span>

#include "io/reading/dialect.hpp"
#include "io/reading/names.hpp"

namespace nearflow {

/// A name for each column, from the line that looks most like names among titles, units and
/// settings. Empty if none does.
std::vector<std::string> find_names(std::span<const Line> above, const Dialect& dialect);

/// A sampling interval that stands beside its key, or below it.
std::optional<StatedInterval> find_stated_interval(std::span<const Line> lines,
                                                   const Dialect& dialect);

/// Whether a line seems to state one, in any words.
bool speaks_of_sampling(std::string_view line);

}  // namespace nearflow
