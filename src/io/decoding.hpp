#pragma once

#include <string>

namespace nearflow {

/// UTF-8 with "\n" line ends, from text as people save it: UTF-8, UTF-16 or UTF-32 with or without
/// a byte-order mark, or Windows-1252. Throws InputError, naming `source`, if it is not text.
std::string decode_text(std::string bytes, const std::string& source);

}  // namespace nearflow
