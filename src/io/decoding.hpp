// Turns a file's bytes into UTF-8.
#pragma once

#include <string>

namespace nearflow {

/// UTF-8 with "\n" line ends, from text in any encoding that ICU recognises.
/// Throws InputError, naming `source`, if it is not text.
std::string decode_text(std::string bytes, const std::string& source);

}  // namespace nearflow
