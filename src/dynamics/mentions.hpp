// The names in an expression's text, for what must be known of it before it can be parsed.
#pragma once

#include <map>
#include <string>
#include <vector>

namespace nearflow {

struct Mention {
  std::string name;
  std::size_t position = 0;
  std::vector<std::string> arguments;  ///< Their texts, if it is called.
};

std::vector<Mention> mentions(const std::string& text);

/// With other texts for the names that are not called.
std::string renamed(std::string text, const std::map<std::string, std::string>& names);

}  // namespace nearflow
