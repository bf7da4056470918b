#pragma once

#include <string>
#include <vector>

namespace nearflow {

/// "; did you mean 'x'?" for the known word nearest to `word`, or nothing if none is near.
std::string suggestion(const std::string& word, const std::vector<std::string>& known);

/// UTF-8 with "\n" line ends, from text as people save it: UTF-8, UTF-16 or UTF-32 with or without
/// a byte-order mark, or else Windows-1252. Throws InputError, naming `source`, if it is not text.
std::string decode_text(std::string bytes, const std::string& source);

std::vector<std::string> split_lines(const std::string& text);

/// Such as "42s", "3m 05s" or "7h 20m".
std::string format_duration(double seconds);

}  // namespace nearflow
