// A file of measurements as numbers, before anything is decided about their meaning.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "core/points.hpp"

namespace nearflow {

inline constexpr int kMostRows = 2'000'000;
inline constexpr int kMostColumns = 256;
inline constexpr std::size_t kLongestLine = 65'536;
inline constexpr std::size_t kLargestFile = std::size_t{512} << 20;

struct Table {
  enum class Kind {
    kNumber,
    kTimestamp,  ///< In seconds.
    kText,       ///< Equal neighbours have equal numbers.
  };
  /// What stands between a row and the one before it.
  enum class Joint : char { kNothing, kBlankLine, kNewRecord };

  std::string source;
  std::vector<std::string> names;  ///< Empty where a column has none.
  std::vector<Kind> kinds;
  Points rows;  ///< NaN where a value is missing.
  std::vector<Joint> joints;
  std::vector<int> lines;  ///< Of a text file, from 1. Empty for an array.
  std::vector<std::string> notes;

  int columns() const { return rows.dimension; }
  /// Such as "a.csv, line 7" or "a.npy, row 7".
  std::string place(std::size_t row) const;
  /// Such as "column 2 ('x')".
  std::string label(int column) const;
};

/// What settles a file that could be read in two ways. Empty means "work it out".
struct TableFormat {
  std::string delimiter;  ///< comma, semicolon, tab, pipe or space
  std::string decimal;    ///< point or comma
  std::string dates;      ///< dmy or mdy
  std::string dataset;    ///< Of an HDF5 file.
};

// These throw InputError. `source` is for messages.
Table read_text_table(std::string bytes, const std::string& source, const TableFormat& format);
Table read_npy(std::string_view bytes, const std::string& source);

/// From a row-major array of rows, rows x columns, or records x rows x columns.
Table table_of_array(std::vector<std::size_t> shape, std::vector<double> values,
                     const std::string& source);
/// Refuses such an array before it is read, if it is of the wrong rank or past the limits.
void check_array_shape(const std::vector<std::size_t>& shape, const std::string& source);
void check_table_size(double rows, double columns, const std::string& source);

}  // namespace nearflow
