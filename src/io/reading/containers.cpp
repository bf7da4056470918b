// The kinds of file other than text.
#include "io/reading/containers.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include <memory>

#include "core/error.hpp"
#include "io/reading/names.hpp"

namespace nearflow {
namespace {

std::string leaf_of(const std::string& name) { return name.substr(name.rfind('/') + 1); }

std::string group_of(const NamedArray& array) {
  return array.name.substr(0, array.name.rfind('/') + 1);
}
bool is_vector(const NamedArray& array) {
  return count_of(array.shape) ==
         (array.time_axis >= 0 ? array.shape[0] : std::ranges::max(array.shape));
}
bool holds_times(const NamedArray& array) {
  return is_vector(array) && (array.is_time || surely_names_time(leaf_of(array.name)) ||
                              may_name_time(leaf_of(array.name)));
}

/// Vectors of one length in one group, or one matrix beside its times.
bool are_columns(const std::vector<NamedArray>& arrays) {
  const auto is_alike = [&](const NamedArray& array) {
    return array.rows() == arrays.back().rows() && array.time_axis == arrays.back().time_axis &&
           (array.shape.size() < 3 || array.time_axis >= 0) &&
           (array.is_time || group_of(array) == group_of(arrays.back()));
  };
  return std::ranges::all_of(arrays, is_alike) &&
         (std::ranges::all_of(arrays, is_vector) ||
          (arrays.size() == 2 && std::ranges::any_of(arrays, holds_times)));
}

/// Keeps the components of a field, after any times. Whether they are alike, and few enough.
bool keep_components(std::vector<NamedArray>& arrays) {
  const NamedArray largest =
      std::ranges::max(arrays, {}, [](const NamedArray& array) { return count_of(array.shape); });
  std::erase_if(arrays, [&](const NamedArray& array) {
    return count_of(array.shape) < count_of(largest.shape) &&
           !(holds_times(array) && count_of(array.shape) == largest.shape[0]);
  });
  const auto fields = std::ranges::stable_partition(arrays, holds_times);
  return fields.size() <= kMostComponents && arrays.size() <= fields.size() + 1 &&
         std::ranges::all_of(fields, [&](const NamedArray& array) {
           return array.shape == largest.shape && group_of(array) == group_of(largest);
         });
}

Table side_by_side(const std::vector<NamedArray>& arrays, const TableFormat& format,
                   const std::string& source) {
  double values = 0;
  for (const NamedArray& array : arrays) values += static_cast<double>(count_of(array.shape));
  if (values > kMostValues) check_table_size(kMostValues / kMostColumns + 1, kMostColumns, source);
  Table joined;
  std::vector<Points> parts;
  for (const NamedArray& array : arrays) {
    Table part = array.read(source + ":" + array.name);
    if (is_vector(array)) part.rows.dimension = 1;
    for (int c = 0; c < part.width(); ++c) {
      Table::Column& column = joined.columns.emplace_back(std::move(part.columns[c]));
      if (column.name.empty())
        column.name = leaf_of(array.name) + (part.width() > 1 ? fmt::format("_{}", c + 1) : "");
    }
    if (format.has_snapshots && !is_vector(array)) joined.components.push_back(leaf_of(array.name));
    std::tie(joined.joints, joined.averaged, joined.snapshot) =
        std::tie(part.joints, part.averaged, part.snapshot);
    if (!parts.empty() && part.rows.size() != parts[0].size())
      throw InputError(source + ": choose an array with --dataset");
    parts.push_back(std::move(part.rows));
    check_table_size(static_cast<double>(parts[0].size()),
                     static_cast<double>(joined.columns.size()), source, format);
  }
  if (joined.components.size() > 1) joined.snapshot.push_back(joined.components.size());
  if (joined.components.size() == 1) joined.components.clear();
  for (Table::Column& column :
       std::span(joined.columns).last(joined.components.size() * parts.back().dimension))
    column.name.clear();
  joined.source = source;
  joined.rows.dimension = static_cast<int>(joined.columns.size());
  for (std::size_t row = 0; row < parts[0].size(); ++row) {
    // The components of a snapshot take turns.
    const std::span turns = std::span(parts).last(joined.components.size());
    for (const Points& part : std::span(parts).first(parts.size() - turns.size()))
      joined.rows.push_back(part[row]);
    for (std::size_t i = 0; !turns.empty() && i < turns.size() * turns[0].dimension; ++i)
      joined.rows.values.push_back(turns[i % turns.size()][row][i / turns.size()]);
  }
  joined.notes.push_back(
      fmt::format("{}: its {} arrays are read as columns", source, arrays.size()));
  return joined;
}

/// Inflates all members of a gzip file, and hands on each piece.
void inflate_all(std::string_view bytes, const std::string& source, const char* kind,
                 const std::function<void(std::string_view)>& take) {
  z_stream stream{};
  if (inflateInit2(&stream, MAX_WBITS + 32) != Z_OK) throw std::bad_alloc();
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
      throw InputError(fmt::format("{}: this {} file is damaged or cut short", source, kind));
    take({piece.data(), piece.size() - stream.avail_out});
  }
}

}  // namespace

void refuse_size(const std::string& source) {
  throw InputError(fmt::format("{}: too large: the limit is {} MiB, also after unpacking", source,
                               kLargestFile >> 20U));
}

void refuse_complex(const std::string& source) {
  throw InputError(
      source + ": it holds complex numbers. Save their real and imaginary parts as two columns");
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

Table table_of_arrays(std::vector<NamedArray> arrays, const TableFormat& format,
                      const std::string& source) {
  std::optional<StatedInterval> stated;
  for (const NamedArray& array : arrays) {
    if (count_of(array.shape) == 1 && !stated && interval_from(leaf_of(array.name), 1, ""))
      stated = interval_from(leaf_of(array.name), array.read(source).rows.values.at(0), "");
  }
  std::erase_if(arrays, [](const NamedArray& array) { return count_of(array.shape) <= 1; });
  if (arrays.empty()) throw InputError(source + ": it holds no array of plain numbers");
  std::vector<std::string> names;
  for (const NamedArray& array : std::span(arrays).first(std::min<std::size_t>(arrays.size(), 20)))
    names.push_back(array.name);
  std::string choice = format.dataset.substr(format.dataset.starts_with('/') ? 1 : 0);
  if (choice.ends_with('/')) choice.pop_back();
  const auto is_chosen = [&](const NamedArray& array) {
    return !array.is_time &&
           (choice.empty() || array.name == choice || array.name.starts_with(choice + "/"));
  };
  std::ranges::stable_partition(arrays, &NamedArray::is_time);
  if (const auto chosen = std::ranges::find_if(arrays, is_chosen); chosen != arrays.end()) {
    std::erase_if(arrays, [&, axis = chosen->time_axis](const NamedArray& array) {
      return array.is_time ? array.time_axis != axis : !is_chosen(array);
    });
  }
  if (std::ranges::none_of(arrays, is_chosen) ||
      (arrays.size() > 1 &&
       !(format.has_snapshots ? keep_components(arrays) : are_columns(arrays))))
    throw InputError(
        fmt::format("{}: choose an array with --dataset: {}", source, fmt::join(names, ", ")));
  for (const NamedArray& array : arrays) {
    if (array.time_axis < 0) check_array_shape(array.shape, source + ":" + array.name, format);
  }
  Table table = arrays.size() == 1 ? arrays[0].read(source + ":" + arrays[0].name)
                                   : side_by_side(arrays, format, source);
  if (arrays[0].is_time) table.clock = 0;
  if (stated) table.interval = stated->interval * table.averaged;
  return table;
}

std::size_t inflated_size(std::string_view bytes, const std::string& source, const char* kind) {
  std::size_t size = 0;
  inflate_all(bytes, source, kind, [&](std::string_view piece) {
    size += piece.size();
    if (size > kLargestFile) refuse_size(source);
  });
  return size;
}

std::string gunzip(std::string_view bytes, const std::string& source) {
  std::string plain;
  plain.reserve(inflated_size(bytes, source, "gzip"));
  inflate_all(bytes, source, "gzip", [&](std::string_view piece) { plain += piece; });
  return plain;
}

}  // namespace nearflow
