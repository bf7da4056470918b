// Reads a table from any kind of file that `fit` takes.
#include "io/reading/table_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstring>
#include <fstream>
#include <iostream>

#include "core/error.hpp"
#include "io/reading/containers.hpp"
#include "io/reading/fields.hpp"
#include "io/reading/layouts.hpp"
#include "io/reading/zip.hpp"

namespace nearflow {
namespace {

/// For libraries that read nothing but files. `file` is empty where the bytes came from a pipe or
/// from unpacking.
Table through_file(const Path& file, const std::string& bytes,
                   const std::function<Table(const Path&)>& read) {
  if (!file.empty()) return read(file);
  const Path copy = std::filesystem::temp_directory_path() / ("nearflow-" + unique_token());
  const std::unique_ptr<const Path, void (*)(const Path*)> remover(
      &copy, [](const Path* path) { discard_file(*path); });
  write_new_file(copy, bytes, copy, Durability::kCached);
  return read(copy);
}

using Container = Table (*)(const Path&, const TableFormat&, const std::string&);

/// The reader of a kind of file that needs a path, by its first bytes. Null for any other.
Container container_of(std::string_view bytes) {
  using namespace std::string_view_literals;
  if (bytes.starts_with("\x89HDF") || bytes.starts_with("MATLAB 7.3 MAT")) return read_hdf5;
  if (bytes.size() < 24) return nullptr;
  if (bytes.starts_with("CDF") && bytes[3] <= 5) return read_netcdf;
  // Version 4 has no mark. It starts with five small integers, of which the fourth is 0 or 1.
  if (bytes.starts_with("MATLAB 5.0 MAT") || bytes.substr(12, 4) == "\0\0\0\0"sv ||
      bytes.substr(12, 4) == "\1\0\0\0"sv)
    return read_matlab;
  return bytes.substr(8, 4) == "WAVE" && (bytes.starts_with("RIF") || bytes.starts_with("RF64"))
             ? read_wav
             : nullptr;
}

Table read_bytes(std::string bytes, const Path& file, const std::string& source,
                 const TableFormat& format, bool is_unpacked);

Table read_zip(const std::string& bytes, const std::string& source, const TableFormat& format,
               bool is_unpacked) {
  const Zip zip(bytes, source);
  if (std::ranges::count(zip.names, "xl/workbook.xml") > 0) return read_workbook(zip, format);
  std::vector<NamedArray> arrays;
  for (const std::string& name : zip.names) {
    std::vector<std::size_t> shape;
    if (!name.ends_with(".npy")) continue;
    zip.stream(name, [&](std::string_view start) {
      return (shape = npy_shape(start, fmt::format("{}:{}", source, name)), false);
    });
    if (!shape.empty())
      arrays.push_back({name.substr(0, name.size() - 4), shape, [&, name](const std::string& own) {
                          return read_npy(zip.read(name), own, format);
                        }});
  }
  if (!arrays.empty()) return table_of_arrays(std::move(arrays), format, source);
  if (zip.names.size() != 1 || is_unpacked)
    throw InputError(source +
                     ": this zip file is no .xlsx, no .npz of numbers, and no single packed table; "
                     "unpack it, or save it as CSV");
  return read_bytes(zip.read(zip.names[0]), {}, source, format, true);
}

Table read_bytes(std::string bytes, const Path& file, const std::string& source,
                 const TableFormat& format, bool is_unpacked) {
  if (bytes.starts_with("\x1f\x8b") && !is_unpacked)
    return read_bytes(gunzip(bytes, source), {}, source, format, true);
  if (bytes.starts_with("\x93NUMPY")) return read_npy(bytes, source, format);
  if (bytes.starts_with("PK\3\4")) return read_zip(bytes, source, format, is_unpacked);
  if (const Container read = container_of(bytes))
    return through_file(file, bytes, [&](const Path& path) { return read(path, format, source); });
  for (const auto& [start, kind] : {std::pair("\xd0\xcf\x11\xe0", "an .xls workbook"),
                                    {"BZh91AY", "packed with bzip2"},
                                    {"\xfd"
                                     "7zXZ",
                                     "packed with xz"},
                                    {"\x28\xb5\x2f\xfd", "packed with zstd"},
                                    {"\x1f\x8b", "packed twice"},
                                    {"PAR1", "a Parquet file"}}) {
    if (bytes.starts_with(start))
      throw InputError(
          fmt::format("{}: this is {}, which cannot be read; save it as CSV", source, kind));
  }
  std::string start = bytes.substr(0, 40);
  std::erase_if(start, [](char c) { return c == '[' || c <= ' '; });
  if (start.starts_with("{\""))
    throw InputError(source + ": this is JSON, which cannot be read; save it as CSV");
  return read_text_table(std::move(bytes), source, format);
}

Table read_table(const std::string& path, const TableFormat& format) {
  if (path == "-")
    return read_bytes(read_within_limit("/dev/stdin"), {}, "standard input", format, false);
  // An HDF5 file may be far larger than the part that is read.
  if (is_hdf5(path)) return read_hdf5(path, format, path);
  std::error_code error;
  return read_bytes(read_within_limit(path),
                    std::filesystem::is_regular_file(path, error) ? path : "", path, format, false);
}

}  // namespace

Table table_of_bytes(std::string bytes, const std::string& source, const TableFormat& format,
                     const std::vector<std::string>& names) {
  Table table = read_bytes(std::move(bytes), {}, source, format, false);
  for (std::size_t c = 0; c < names.size(); ++c) table.columns.at(c).name = names[c];
  widen(table, format);
  return table;
}

void RecordingOptions::take_grid(const std::string& text) {
  const std::size_t mark = std::min(text.find_first_of("xX,"), text.size());
  grid.clear();
  double sites = 1;
  for (const std::string& part : mark < text.size()
                                     ? std::vector{text.substr(0, mark), text.substr(mark + 1)}
                                     : std::vector{text}) {
    const double extent = parse_number(part, '.').value_or(0);
    sites *= extent;
    if (extent < 1 || extent != std::round(extent) || sites > kMostSites)
      throw InputError(
          fmt::format("--grid: '{}' is not N or NxM, with at most {} sites", text, kMostSites));
    grid.push_back(static_cast<int>(extent));
  }
  has_snapshots = true;
}

// It may be a pipe, whose size shows only as it is read.
std::string read_within_limit(const Path& path) {
  std::error_code error;
  const std::uintmax_t known_size = std::filesystem::file_size(path, error);
  // Standard input may be a socket, which cannot be opened again by its name.
  std::ifstream file(path == "/dev/stdin" ? Path() : path, std::ios::binary);
  std::istream& stream = path == "/dev/stdin" ? std::cin : file;
  std::string bytes;
  std::vector<char> chunk(1 << 20);
  while (stream.good()) {
    if ((error ? bytes.size() : known_size) > kLargestFile) refuse_size(path);
    bytes.append(chunk.data(), stream.read(chunk.data(), std::ssize(chunk)).gcount());
  }
  if (!stream.eof())
    throw InputError(fmt::format("cannot read {}: {}", path.string(), std::strerror(errno)));
  return bytes;
}

std::vector<Table> read_tables(const std::vector<std::string>& paths, const TableFormat& format) {
  if (paths.empty()) throw InputError("no file is named");
  std::vector<Table> tables;
  double rows = 0;
  for (const std::string& path : paths) {
    Table& table = tables.emplace_back(read_table(path, format));
    widen(table, format);
    check_table_size(rows += static_cast<double>(table.rows.size()), table.width(),
                     "all files together", format);
  }
  return tables;
}

}  // namespace nearflow
