// The names in an expression's text, for what must be known of it before it can be parsed.
#include "dynamics/mentions.hpp"

#include <algorithm>
#include <cctype>
#include <utility>

namespace nearflow {

std::vector<Mention> mentions(const std::string& text) {
  const auto is_in_word = [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '_' || c == '.';
  };
  std::vector<Mention> all;
  for (auto at = text.begin(); (at = std::find_if(at, text.end(), is_in_word)) != text.end();) {
    const auto start = std::exchange(at, std::find_if_not(at, text.end(), is_in_word));
    if (std::isdigit(*start) != 0 || *start == '.') continue;
    Mention& own = all.emplace_back(Mention{{start, at}, std::size_t(start - text.begin()), {}});
    std::size_t next = text.find_first_not_of(" \t\r\n", at - text.begin());
    if (next == std::string::npos || text[next] != '(') continue;
    own.arguments.emplace_back();
    for (int depth = 1; ++next < text.size();) {
      depth += (text[next] == '(' ? 1 : 0) - (text[next] == ')' ? 1 : 0);
      if (depth == 0) break;
      if (depth == 1 && text[next] == ',') {
        own.arguments.emplace_back();
      } else if (text[next] != ' ' || !own.arguments.back().empty()) {
        own.arguments.back() += text[next];
      }
    }
  }
  return all;
}

std::string renamed(std::string text, const std::map<std::string, std::string>& names) {
  const std::vector<Mention> all = mentions(text);
  for (auto own = all.rbegin(); own != all.rend(); ++own) {
    if (own->arguments.empty() && names.contains(own->name))
      text.replace(own->position, own->name.size(), names.at(own->name));
  }
  return text;
}

}  // namespace nearflow
