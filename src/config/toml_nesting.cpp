// Refuses TOML that is nested too deeply to parse safely.
#include "config/toml_nesting.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/error.hpp"

namespace nearflow {

void limit_nesting(std::string_view text, const std::string& name) {
  constexpr int kDeepest = 16;
  int dots = 0;
  int depth = 0;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    // Dots and brackets in strings and comments do not count.
    if (c == '"' || c == '\'') {
      const std::string_view quote =
          text.substr(at, text.substr(at, 3) == std::string(3, c) ? 3 : 1);
      for (at += quote.size(); at < text.size() && !text.substr(at).starts_with(quote);)
        at += c == '"' && text[at] == '\\' ? 2 : 1;
      // A long string may end in further quotes.
      while (quote.size() == 3 && at + 1 < text.size() && text[at + 1] == c) ++at;
    }
    if (c == '#') at = std::min(text.find('\n', at), text.size()) - 1;
    dots = c == '=' || c == ',' || c == '\n' ? 0 : dots + (c == '.' ? 1 : 0);
    depth = std::max(0, depth + (c == '[' || c == '{' ? 1 : 0) - (c == ']' || c == '}' ? 1 : 0));
    if (std::max(dots, depth) > kDeepest)
      throw InputError(fmt::format("{}:{}: nested too deeply: the limit is {} levels", name,
                                   1 + std::ranges::count(text.substr(0, at), '\n'), kDeepest));
  }
}

}  // namespace nearflow
