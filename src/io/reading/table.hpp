// A file of measurements as numbers, before anything is decided about their meaning.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "signal/measurements.hpp"

namespace nearflow {

inline constexpr int kMostRows = 2'000'000;
inline constexpr int kMostColumns = 2048;
inline constexpr std::size_t kLongestLine = 65'536;
inline constexpr std::size_t kLargestFile = std::size_t{512} << 20;

struct Table {
  enum class Kind {
    kNumber,
    kTimestamp,   ///< In seconds.
    kText,        ///< As an index into the column's labels.
    kPartOfDate,  ///< Taken into another column.
  };
  /// What stands between a row and the one before it.
  enum class Joint : char { kNothing, kBlankLine, kNewRecord };

  struct Column {
    std::string name = {};  ///< Empty where it has none.
    Kind kind = Kind::kNumber;
    std::vector<std::string> labels = {};
    Calendar calendar = {};
    /// The first cell that could not be read, as a message. It counts only if the column is used.
    std::string fault = {};
    int padded_digits = 0;  ///< Of a first cell such as 000130, whose zeros show its form.
  };

  std::string source;
  std::vector<Column> columns;
  Points rows;  ///< NaN where a value is missing.
  std::vector<Joint> joints;
  std::vector<int> lines;  ///< Of a text file, from 1. Empty for an array.
  std::vector<std::string> notes;
  std::vector<int> origins;  ///< Each row's number as it was read. Empty while none has moved.
  /// Lines above the rows that seem to name the columns or to state an interval, and were of no
  /// use.
  std::string unused_names, unused_interval;
  std::string time_format;  ///< Under one, timestamps are left as text.
  int clock = -1;           ///< The column that the file declares to be its time.

  double interval = 0;  ///< Between rows, if the file states it apart from its columns.
  bool interval_in_seconds = false;
  int averaged = 1;  ///< The file's rows in each of these.
  /// Of an array that is read as snapshots: its shape without the rows, and its components' names.
  std::vector<std::size_t> snapshot = {};
  std::vector<std::string> components = {};

  bool is_wide = false;  ///< Whether the user has said that no column names variables.

  int width() const { return rows.dimension; }
  int origin(std::size_t row) const {
    return origins.empty() ? static_cast<int>(row) : origins[row];
  }
  /// These rows alone, in this order.
  Table with_rows(const std::vector<int>& kept) const;
  /// Throws InputError if the column has a cell that could not be read.
  void require_sound(int column) const;
  /// Such as "a.csv, line 7" or "a.npy, row 7".
  std::string place(std::size_t row) const;
  /// Such as "column 2 ('x')".
  std::string label(int column) const;
};

/// What settles a file that could be read in two ways. Empty means "work it out".
struct TableFormat {
  std::string delimiter = {};    ///< comma, semicolon, tab, pipe, space or any
  std::string decimal = {};      ///< point or comma
  std::string dates = {};        ///< dmy or mdy
  std::string dataset = {};      ///< The array, group or sheet of a file that has several.
  std::string pivot = {};        ///< The column that names each row's variable, or "none".
  bool has_snapshots = false;    ///< Whether each row is one of a grid, and so may be very wide.
  std::string time_format = {};  ///< For strptime.
  int averaging = 0;             ///< An array with too many rows is read as the means of so many.
};

// These throw InputError. `source` is for messages.
Table read_text_table(std::string bytes, const std::string& source, const TableFormat& format);

/// `word` is a name, or a number from 1. The message names `flag`.
int find_column(const Table& table, const std::string& word, const char* flag);

/// From a row-major array of rows, rows x columns, or records x rows x columns.
Table table_of_array(const std::vector<std::size_t>& shape, std::vector<double> values,
                     const std::string& source, const TableFormat& format = {});
/// Adds the rows of another record.
void append_record(Table& table, const Table& next, const TableFormat& format);
/// The rows of each record of such an array.
std::size_t rows_of_array(const std::vector<std::size_t>& shape);
/// Its values, or far more than any limit.
std::size_t count_of(const std::vector<std::size_t>& shape);
/// Refuses such an array before it is read, if it is of the wrong rank or past the limits.
void check_array_shape(const std::vector<std::size_t>& shape, const std::string& source,
                       const TableFormat& format);
void check_table_size(double rows, double columns, const std::string& source,
                      const TableFormat& format = {});

}  // namespace nearflow
