// A file of measurements as numbers, before anything is decided about their meaning.
#include "io/reading/table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "core/error.hpp"
#include "core/text.hpp"
#include "signal/signal.hpp"

namespace nearflow {
namespace {

/// Which axis of an array holds what, with the size and the stride of each.
struct Axes {
  explicit Axes(std::vector<std::size_t> shape, bool has_snapshots = false) {
    if (has_snapshots) {
      sizes = {1, shape[0], count_of(shape) / shape[0]};
      return;
    }
    if (shape.size() == 1) shape.push_back(1);
    if (shape.size() == 2) shape.insert(shape.begin(), 1);
    // A state has few variables, and a record has more than a handful of rows.
    constexpr std::size_t kHandful = 8;
    if (shape[1] < shape[2] && shape[2] > kMaxDimension &&
        (shape[0] == 1 || shape[1] <= kMaxDimension)) {
      order = {0, 2, 1};
    } else if (shape[1] < kHandful && shape[2] > 1 &&
               shape[0] > std::max<std::size_t>(shape[2], kMaxDimension)) {
      order = {2, 0, 1};
    }
    const std::array<std::size_t, 3> all{shape[1] * shape[2], shape[2], 1};
    for (int i = 0; i < 3; ++i) {
      sizes[i] = shape[order[i]];
      strides[i] = all[order[i]];
    }
  }

  std::array<int, 3> order{0, 1, 2};  ///< Of records, rows and columns.
  std::array<std::size_t, 3> sizes{}, strides{};
};

}  // namespace

std::string Table::place(std::size_t row) const {
  return lines.empty() ? fmt::format("{}, row {}", source, origin(row) + 1)
                       : fmt::format("{}, line {}", source, lines[row]);
}

std::string Table::label(int column) const {
  const std::string& name = columns[column].name;
  return fmt::format("column {}{}", column + 1, name.empty() ? "" : fmt::format(" ('{}')", name));
}

Table Table::with_rows(const std::vector<int>& kept) const {
  Table part{source,
             columns,
             {width(), {}},
             {},
             {},
             notes,
             {},
             unused_names,
             unused_interval,
             time_format,
             clock,
             interval,
             interval_in_seconds,
             averaged,
             snapshot,
             components,
             is_wide};
  for (std::size_t i = 0; i < kept.size(); ++i) {
    part.rows.push_back(rows[kept[i]]);
    part.origins.push_back(origin(kept[i]));
    // A joint belongs to the later of its two rows in the file.
    part.joints.push_back(i == 0 ? Joint::kNewRecord : joints[std::max(kept[i], kept[i - 1])]);
    if (!lines.empty()) part.lines.push_back(lines[kept[i]]);
  }
  return part;
}

void Table::require_sound(int column) const {
  if (!columns[column].fault.empty()) throw InputError(columns[column].fault);
}

int find_column(const Table& table, const std::string& word, const char* flag) {
  std::vector<std::string> names(table.columns.size());
  std::ranges::transform(table.columns, names.begin(), &Table::Column::name);
  int number = 0;
  const bool is_number =
      !word.empty() && std::from_chars(word.data(), word.data() + word.size(), number).ptr ==
                           word.data() + word.size();
  if (is_number && number >= 1 && number <= table.width()) return number - 1;
  if (!word.empty() && std::ranges::count(names, word) == 1)
    return static_cast<int>(std::ranges::find(names, word) - names.begin());
  throw InputError(fmt::format("{}: {} has no single column '{}'; its columns count from 1 to {}{}",
                               flag, table.source, word, table.width(), suggestion(word, names)));
}

void check_table_size(double rows, double columns, const std::string& source,
                      const TableFormat& format) {
  const auto limit = [&](double count, double most, const char* what, const char* advice) {
    if (count > most)
      throw InputError(
          fmt::format("{}: too many {}: the limit is {:.0f}{}", source, what, most, advice));
  };
  limit(columns, format.has_snapshots ? kMostSites * kMostComponents : kMostColumns, "columns",
        format.has_snapshots ? "" : ". If each row is a snapshot of a grid, give --grid");
  limit(rows / std::max(1, format.averaging), kMostRows, "rows",
        ". An array or a WAV file is taken if --thin brings it below that");
  limit(rows * columns, kMostValues, "values", "");
}

void append_record(Table& table, const Table& next, const TableFormat& format) {
  if (table.joints.empty()) return void(table = next);
  if (next.width() != table.width())
    throw InputError(table.source + ": its cells have different numbers of columns");
  table.rows.push_back(next.rows.values);
  table.joints.insert(table.joints.end(), next.joints.begin(), next.joints.end());
  check_table_size(static_cast<double>(table.rows.size()), table.width(), table.source, format);
}

std::size_t count_of(const std::vector<std::size_t>& shape) {
  double count = 1;
  for (const std::size_t size : shape) count *= static_cast<double>(size);
  return static_cast<std::size_t>(std::min(count, 1e18));
}

std::size_t rows_of_array(const std::vector<std::size_t>& shape) {
  return shape.empty() || shape.size() > 3 ? 0 : Axes(shape).sizes[1];
}

void check_array_shape(const std::vector<std::size_t>& shape, const std::string& source,
                       const TableFormat& format) {
  if (shape.empty() || (shape.size() > 3 && !format.has_snapshots) || count_of(shape) == 0)
    throw InputError(
        fmt::format("{}: its shape is ({}), and should be rows, rows x columns, or records x rows "
                    "x columns. For a grid, give --grid",
                    source, fmt::join(shape, ", ")));
  const auto [records, rows, columns] = Axes(shape, format.has_snapshots).sizes;
  check_table_size(static_cast<double>(records) * static_cast<double>(rows),
                   static_cast<double>(columns), source, format);
}

Table table_of_array(const std::vector<std::size_t>& shape, std::vector<double> values,
                     const std::string& source, const TableFormat& format) {
  check_array_shape(shape, source, format);
  Table table;
  table.source = source;
  const Axes axes(shape, format.has_snapshots);
  auto [records, rows, columns] = axes.sizes;
  if (format.has_snapshots) table.snapshot.assign(shape.begin() + 1, shape.end());
  if (axes.order[1] != 1 && records * columns > 1) {
    const std::vector<double> stored = values;
    for (std::size_t i = 0; i < values.size(); ++i)
      values[i] = stored[i / columns / rows * axes.strides[0] +
                         i / columns % rows * axes.strides[1] + i % columns * axes.strides[2]];
    table.notes.push_back(fmt::format("{}: read as {}{} channels of {} samples", source,
                                      records > 1 ? fmt::format("{} records of ", records) : "",
                                      columns, rows));
  }
  std::ranges::replace_if(
      values, [](double value) { return std::isinf(value); }, std::nan(""));
  table.rows = {static_cast<int>(columns), std::move(values)};
  if (records * rows > kMostRows) {
    table.averaged = format.averaging;
    table.rows = block_means(Series::of_equal_runs(std::move(table.rows), static_cast<int>(rows)),
                             table.averaged)
                     .points;
    rows = std::max<std::size_t>(1, rows / table.averaged);
    table.notes.push_back(
        fmt::format("{}: each {} rows are averaged as it is read", source, table.averaged));
  }
  table.columns.resize(columns);
  table.joints.resize(table.rows.size());
  for (std::size_t row = 0; row < table.joints.size(); row += rows)
    table.joints[row] = Table::Joint::kNewRecord;
  return table;
}

}  // namespace nearflow
