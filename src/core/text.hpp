// Small helpers for text, such as a suggestion for a misspelt name.
#pragma once

#include <string>
#include <vector>

namespace nearflow {

/// "; did you mean 'x'?" for the known word nearest to `word`, or nothing if none is near.
std::string suggestion(const std::string& word, const std::vector<std::string>& known);

std::vector<std::string> split_lines(const std::string& text);

/// Such as "42s", "3m 05s" or "7h 20m".
std::string format_duration(double seconds);

/// Such as "0.905 ± 0.012": the error to two digits, and the value to the same place.
std::string with_error(double value, double error);

}  // namespace nearflow
