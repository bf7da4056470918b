// The names and shapes of an archive's datasets.
#include "io/archive_layout.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <sstream>

#include "core/text.hpp"
#include "io/hdf5.hpp"

namespace nearflow {
namespace {

void widen(Column& column, const Column& other) {
  column.is_text = other.is_text;
  column.type = other.type;
  column.shape.resize(std::max(column.shape.size(), other.shape.size()), 1);
  for (std::size_t axis = 0; axis < other.shape.size(); ++axis) {
    column.shape[axis] = std::max(column.shape[axis], other.shape[axis]);
  }
}

/// Appends one slice along `axis`, from `next` where the array reaches that far.
void append_padded(const Column& column, const Array* array, std::size_t axis, const double*& next,
                   std::string& bytes) {
  if (axis == column.shape.size()) {
    const bool whole = column.type == Array::Type::kInteger || column.type == Array::Type::kBoolean;
    return h5::append_number(bytes, column.type,
                             array != nullptr ? *next++ : (whole ? 0 : std::nan("")));
  }
  for (std::size_t i = 0; i < column.shape[axis]; ++i) {
    append_padded(column, array != nullptr && i < array->shape.at(axis) ? array : nullptr, axis + 1,
                  next, bytes);
  }
}

}  // namespace

void Column::append_entry(const std::string& path, const Record& row, std::string& bytes) const {
  if (is_text) {
    const std::size_t end = bytes.size() + shape[0];
    if (row.texts.contains(path)) bytes += row.text(path);
    return bytes.resize(end, '\0');
  }
  const Array* array = row.arrays.contains(path) ? &row.array(path) : nullptr;
  const double* next = array != nullptr ? array->values.data() : nullptr;
  append_padded(*this, array, 0, next, bytes);
}

Record ArchiveLayout::with_paths(Record row) {
  Record placed;
  for (auto& [name, text] : row.texts) placed.texts["cells/" + name] = std::move(text);
  for (auto& [name, array] : row.arrays) {
    const bool scalar = array.shape.empty();
    if (!scalar) {
      placed.arrays["shapes/" + name] = {
          {array.shape.size()}, {array.shape.begin(), array.shape.end()}, Array::Type::kInteger};
    }
    placed.arrays[(scalar ? "cells/" : "arrays/") + name] = std::move(array);
  }
  return placed;
}

void ArchiveLayout::make_room_for(const Record& row_with_paths) {
  for (const auto& [path, text] : row_with_paths.texts)
    widen(columns[path], {true, {}, {text.size()}});
  for (const auto& [path, array] : row_with_paths.arrays)
    widen(columns[path], {false, array.type, array.shape});
}

std::string ArchiveLayout::serialised() const {
  std::string text;
  for (const auto& [path, column] : columns) {
    text += fmt::format("{} {:d} {} {}\n", path, column.is_text, static_cast<int>(column.type),
                        fmt::join(column.shape, " "));
  }
  return text;
}

void ArchiveLayout::make_room_for(const std::string& serialised_layout) {
  for (const std::string& line : split_lines(serialised_layout)) {
    std::istringstream fields(line);
    std::string path;
    Column column;
    int type = 0;
    fields >> path >> column.is_text >> type;
    column.type = static_cast<Array::Type>(type);
    for (std::size_t size = 0; fields >> size;) column.shape.push_back(size);
    widen(columns[path], column);
  }
}

}  // namespace nearflow
