// How a text table is laid out, from a sample of its lines.
#pragma once

#include "io/reading/table.hpp"

namespace nearflow {

struct Line {
  std::string_view text;
  int number;
};

struct Dialect {
  struct Column {
    Table::Kind kind;
    std::string unit;  ///< That its numbers carry, if they do.
    bool is_sparse;    ///< Empty in most rows, as an instrument's settings beside its data are.
  };

  char delimiter;
  char decimal;
  std::vector<Column> columns;
};

/// `lines` holds neither blank lines nor comments. Throws InputError if they can be read in two
/// ways, or in none.
Dialect detect_dialect(const std::vector<Line>& lines, const std::string& source,
                       const TableFormat& format);

}  // namespace nearflow
