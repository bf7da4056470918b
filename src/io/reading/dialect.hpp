// How a text table is laid out, from a sample of its lines.
#pragma once

#include "io/reading/table.hpp"

namespace nearflow {

struct Line {
  std::string_view text;
  int number;
};

struct Dialect {
  char delimiter;
  char decimal;
  std::vector<Table::Kind> kinds;
};

/// `lines` holds neither blank lines nor comments. Throws InputError if they can be read in two
/// ways, or in none.
Dialect detect_dialect(const std::vector<Line>& lines, const std::string& source,
                       const TableFormat& format);

}  // namespace nearflow
