#include "io/reading/table_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstring>
#include <fstream>
#include <iostream>

#include "core/error.hpp"
#include "io/reading/containers.hpp"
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
      arrays.push_back(
          {name.substr(0, name.size() - 4), shape,
           [&zip, name](const std::string& own) { return read_npy(zip.read(name), own); }});
  }
  if (!arrays.empty()) return table_of_arrays(std::move(arrays), format.dataset, source);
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
  if (bytes.starts_with("\x93NUMPY")) return read_npy(bytes, source);
  if (bytes.starts_with("PK\3\4")) return read_zip(bytes, source, format, is_unpacked);
  if (bytes.starts_with("\x89HDF") || bytes.starts_with("MATLAB 7.3 MAT"))
    return through_file(file, bytes,
                        [&](const Path& path) { return read_hdf5(path, format.dataset, source); });
  if (bytes.starts_with("MATLAB 5.0 MAT"))
    return through_file(
        file, bytes, [&](const Path& path) { return read_matlab(path, format.dataset, source); });
  if (bytes.size() > 12 && bytes.compare(8, 4, "WAVE") == 0 &&
      (bytes.starts_with("RIF") || bytes.starts_with("RF64")))
    return through_file(file, bytes, [&](const Path& path) { return read_wav(path, source); });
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
  return read_text_table(std::move(bytes), source, format);
}

Table read_table(const std::string& path, const TableFormat& format) {
  if (path == "-")
    return read_bytes(read_within_limit("/dev/stdin"), {}, "standard input", format, false);
  // An HDF5 file may be far larger than the part that is read.
  if (is_hdf5(path)) return read_hdf5(path, format.dataset, path);
  std::error_code error;
  return read_bytes(read_within_limit(path),
                    std::filesystem::is_regular_file(path, error) ? path : "", path, format, false);
}

}  // namespace

Table table_of_bytes(std::string bytes, const std::string& source, const TableFormat& format) {
  return read_bytes(std::move(bytes), {}, source, format, false);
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
    const Table& table = tables.emplace_back(read_table(path, format));
    check_table_size(rows += static_cast<double>(table.rows.size()), table.width(),
                     "all files together");
  }
  return tables;
}

}  // namespace nearflow
