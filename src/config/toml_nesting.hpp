// Refuses TOML that is nested too deeply to parse safely.
#pragma once

#include <string>
#include <string_view>

namespace nearflow {

/// The parser recurses once for each part of a key, so a deep one would overflow the stack. Throws
/// InputError, which names `name` and the line.
void limit_nesting(std::string_view text, const std::string& name);

}  // namespace nearflow
