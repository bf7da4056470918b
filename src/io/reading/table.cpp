#include "io/reading/table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/error.hpp"

namespace nearflow {
namespace {

bool has_a_row_for_each_channel(const std::vector<std::size_t>& shape) {
  return shape.size() == 2 && shape[0] < shape[1] && shape[1] > kMaxDimension;
}

}  // namespace

std::string Table::place(std::size_t row) const {
  return lines.empty() ? fmt::format("{}, row {}", source, row + 1)
                       : fmt::format("{}, line {}", source, lines[row]);
}

std::string Table::label(int column) const {
  const std::string& name = names[column];
  return fmt::format("column {}{}", column + 1, name.empty() ? "" : fmt::format(" ('{}')", name));
}

void check_table_size(double rows, double columns, const std::string& source) {
  const auto limit = [&](double count, double most, const char* what) {
    if (count <= most) return;
    throw InputError(fmt::format("{}: too many {}: the limit is {:.0f}", source, what, most));
  };
  limit(columns, kMostColumns, "columns");
  limit(rows, kMostRows, "rows");
  limit(rows * columns, kMostValues, "values");
}

void check_array_shape(const std::vector<std::size_t>& shape, const std::string& source) {
  if (shape.empty() || shape.size() > 3 || std::ranges::count(shape, 0) > 0) {
    throw InputError(fmt::format(
        "{}: its shape is ({}), and should be rows, rows x columns, or records x rows x columns",
        source, fmt::join(shape, ", ")));
  }
  double values = 1;
  for (const std::size_t size : shape) values *= static_cast<double>(size);
  const auto columns = static_cast<double>(
      shape.size() == 1 ? 1 : (has_a_row_for_each_channel(shape) ? shape[0] : shape.back()));
  check_table_size(values / columns, columns, source);
}

Table table_of_array(std::vector<std::size_t> shape, std::vector<double> values,
                     const std::string& source) {
  check_array_shape(shape, source);
  Table table;
  table.source = source;
  if (shape.size() == 1) shape.push_back(1);
  if (has_a_row_for_each_channel(shape)) {
    const std::vector<double> by_channel = values;
    for (std::size_t i = 0; i < values.size(); ++i)
      values[i] = by_channel[i % shape[0] * shape[1] + i / shape[0]];
    table.notes.push_back(
        fmt::format("{}: read as {} channels of {} samples", source, shape[0], shape[1]));
    std::swap(shape[0], shape[1]);
  }
  std::ranges::replace_if(
      values, [](double value) { return std::isinf(value); }, std::nan(""));
  table.rows = {static_cast<int>(shape.back()), std::move(values)};
  table.names.resize(shape.back());
  table.kinds.resize(shape.back(), Table::Kind::kNumber);
  table.joints.resize(table.rows.size());
  for (std::size_t row = 0; row < table.joints.size(); row += shape[shape.size() - 2])
    table.joints[row] = Table::Joint::kNewRecord;
  return table;
}

}  // namespace nearflow
