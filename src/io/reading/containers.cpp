#include "io/reading/containers.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include <memory>

#include "core/error.hpp"
#include "io/reading/names.hpp"

namespace nearflow {
namespace {

std::string leaf_of(const std::string& name) { return name.substr(name.rfind('/') + 1); }

double count_of(const NamedArray& array) {
  double count = 1;
  for (const std::size_t size : array.shape) count *= static_cast<double>(size);
  return count;
}

/// Vectors of one length in one group, or one matrix beside its times.
bool are_columns(const std::vector<NamedArray>& arrays) {
  const std::size_t rows = rows_of_array(arrays[0].shape);
  const auto group_of = [](const NamedArray& array) {
    return array.name.substr(0, array.name.rfind('/') + 1);
  };
  const auto is_alike = [&](const NamedArray& array) {
    return rows_of_array(array.shape) == rows && array.shape.size() < 3 &&
           group_of(array) == group_of(arrays[0]);
  };
  const auto is_vector = [&](const NamedArray& array) {
    return count_of(array) == static_cast<double>(rows);
  };
  const auto is_time = [&](const NamedArray& array) {
    return is_vector(array) &&
           (surely_names_time(leaf_of(array.name)) || may_name_time(leaf_of(array.name)));
  };
  return std::ranges::all_of(arrays, is_alike) &&
         (std::ranges::all_of(arrays, is_vector) ||
          (arrays.size() == 2 && std::ranges::any_of(arrays, is_time)));
}

Table side_by_side(const std::vector<NamedArray>& arrays, const std::string& source) {
  const std::size_t rows = rows_of_array(arrays[0].shape);
  double values = 0;
  for (const NamedArray& array : arrays) values += count_of(array);
  check_table_size(static_cast<double>(rows), values / static_cast<double>(rows), source);
  Table joined;
  std::vector<Points> parts;
  for (const NamedArray& array : arrays) {
    Table part = array.read(source + ":" + array.name);
    for (int c = 0; c < part.width(); ++c) {
      Table::Column& column = joined.columns.emplace_back(std::move(part.columns[c]));
      if (column.name.empty())
        column.name = leaf_of(array.name) + (part.width() > 1 ? fmt::format("_{}", c + 1) : "");
    }
    joined.joints = std::move(part.joints);
    parts.push_back(std::move(part.rows));
    check_table_size(static_cast<double>(rows), static_cast<double>(joined.columns.size()), source);
  }
  joined.source = source;
  joined.rows.dimension = static_cast<int>(joined.columns.size());
  for (std::size_t row = 0; row < rows; ++row) {
    for (const Points& part : parts) joined.rows.push_back(part[row]);
  }
  joined.notes.push_back(
      fmt::format("{}: its {} arrays are read as columns", source, arrays.size()));
  return joined;
}

/// Inflates all members of a gzip file, and hands on each piece.
void inflate_all(std::string_view bytes, const std::string& source,
                 const std::function<void(std::string_view)>& take) {
  z_stream stream{};
  if (inflateInit2(&stream, MAX_WBITS + 16) != Z_OK) throw std::bad_alloc();
  const std::unique_ptr<z_stream, int (*)(z_stream*)> closer(&stream, inflateEnd);
  stream.next_in = reinterpret_cast<Bytef*>(const_cast<char*>(bytes.data()));
  stream.avail_in = static_cast<uInt>(bytes.size());
  std::vector<char> piece(1 << 18);
  for (int status = Z_OK; status != Z_STREAM_END || (stream.avail_in > 0 && *stream.next_in != 0 &&
                                                     inflateReset(&stream) == Z_OK);) {
    stream.next_out = reinterpret_cast<Bytef*>(piece.data());
    stream.avail_out = static_cast<uInt>(piece.size());
    status = inflate(&stream, Z_NO_FLUSH);
    if (status != Z_OK && status != Z_STREAM_END)
      throw InputError(source + ": this gzip file is damaged or cut short");
    take({piece.data(), piece.size() - stream.avail_out});
  }
}

}  // namespace

void refuse_size(const std::string& source) {
  throw InputError(fmt::format("{}: too large: the limit is {} MiB, also after unpacking", source,
                               kLargestFile >> 20U));
}

void refuse_without(const char* package, const std::string& source) {
  throw InputError(fmt::format(
      "{}: this build cannot read such a file. Install {} and build again, or save the data as CSV",
      source, package));
}

std::vector<double> to_row_major(const std::vector<std::size_t>& shape,
                                 const std::vector<double>& values) {
  std::vector<double> ordered(values.size());
  for (std::size_t i = 0; i < values.size(); ++i) {
    std::size_t place = 0;
    for (std::size_t axis = 0, rest = i; axis < shape.size(); rest /= shape[axis++])
      place = place * shape[axis] + rest % shape[axis];
    ordered[place] = values[i];
  }
  return ordered;
}

Table table_of_arrays(std::vector<NamedArray> arrays, std::string choice,
                      const std::string& source) {
  std::optional<StatedInterval> stated;
  for (const NamedArray& array : arrays) {
    if (count_of(array) == 1 && !stated && interval_from(leaf_of(array.name), 1, ""))
      stated = interval_from(leaf_of(array.name), array.read(source).rows.values.at(0), "");
  }
  std::erase_if(arrays, [](const NamedArray& array) { return count_of(array) <= 1; });
  if (arrays.empty()) throw InputError(source + ": it holds no array of plain numbers");
  std::vector<std::string> names;
  for (const NamedArray& array : std::span(arrays).first(std::min<std::size_t>(arrays.size(), 20)))
    names.push_back(array.name);
  if (choice.starts_with('/')) choice.erase(0, 1);
  if (choice.ends_with('/')) choice.pop_back();
  if (!choice.empty())
    std::erase_if(arrays, [&](const NamedArray& array) {
      return array.name != choice && !array.name.starts_with(choice + "/");
    });
  if (arrays.empty() || (arrays.size() > 1 && !are_columns(arrays)))
    throw InputError(
        fmt::format("{}: choose an array with --dataset: {}", source, fmt::join(names, ", ")));
  for (const NamedArray& array : arrays) check_array_shape(array.shape, source + ":" + array.name);
  Table table = arrays.size() == 1 ? arrays[0].read(source + ":" + arrays[0].name)
                                   : side_by_side(arrays, source);
  if (stated) table.interval = stated->interval;
  return table;
}

std::string gunzip(std::string_view bytes, const std::string& source) {
  // The first pass keeps nothing, so that a file past the limit costs no memory.
  std::size_t size = 0;
  inflate_all(bytes, source, [&](std::string_view piece) {
    size += piece.size();
    if (size > kLargestFile) refuse_size(source);
  });
  std::string plain;
  plain.reserve(size);
  inflate_all(bytes, source, [&](std::string_view piece) { plain += piece; });
  return plain;
}

}  // namespace nearflow
