#include "io/reading/table_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstring>
#include <fstream>

#include "core/error.hpp"
#include "io/hdf5.hpp"

namespace nearflow {
namespace {

Table read_dataset(const Path& path, std::string name) {
  const auto lock = h5::lock();
  const h5::Handle file = h5::open_for_reading(path);
  const auto open = [&](const std::string& dataset) {
    return h5::Handle(H5Dopen2(file, dataset.c_str(), H5P_DEFAULT));
  };
  std::vector<std::string> arrays = h5::dataset_names(file);
  std::erase_if(arrays, [&](const std::string& dataset) {
    const H5T_class_t type = H5Tget_class(h5::Handle(H5Dget_type(open(dataset))));
    return (type != H5T_FLOAT && type != H5T_INTEGER) || h5::shape_of(open(dataset)).empty();
  });
  if (name.starts_with('/')) name.erase(0, 1);
  if (name.empty() && arrays.size() == 1) name = arrays[0];
  if (arrays.empty()) throw InputError(path.string() + ": it holds no array of plain numbers");
  if (std::ranges::count(arrays, name) == 0) {
    arrays.resize(std::min<std::size_t>(arrays.size(), 20));
    throw InputError(fmt::format("{}: choose an array with --dataset: {}", path.string(),
                                 fmt::join(arrays, ", ")));
  }
  const std::string source = path.string() + ":" + name;
  check_array_shape(h5::shape_of(open(name)), source);
  Array array = h5::read_array(open(name));
  return table_of_array(array.shape, std::move(array.values), source);
}

bool is_hdf5(const Path& path) {
  const auto lock = h5::lock();
  std::error_code error;
  return std::filesystem::is_regular_file(path, error) && H5Fis_hdf5(path.c_str()) > 0;
}

Table read_table(const Path& path, const TableFormat& format) {
  try {
    if (is_hdf5(path)) return read_dataset(path, format.dataset);
  } catch (const StorageError& error) {
    throw InputError(fmt::format("cannot read {}: {}", path.string(), error.what()));
  }
  std::string bytes = read_within_limit(path);
  if (bytes.starts_with("\x93NUMPY")) return read_npy(bytes, path);
  if (bytes.starts_with("PK\3\4") || bytes.starts_with("\x1f\x8b")) {
    throw InputError(path.string() +
                     ": this is a workbook or a packed file; unpack it, or save it as CSV");
  }
  return read_text_table(std::move(bytes), path, format);
}

}  // namespace

// It may be a pipe, whose size shows only as it is read.
std::string read_within_limit(const Path& path) {
  std::error_code error;
  const std::uintmax_t known_size = std::filesystem::file_size(path, error);
  std::ifstream stream(path, std::ios::binary);
  std::string bytes;
  std::vector<char> chunk(1 << 20);
  while (stream.good()) {
    if ((error ? bytes.size() : known_size) > kLargestFile) {
      throw InputError(
          fmt::format("{}: too large: the limit is {} MiB", path.string(), kLargestFile >> 20U));
    }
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
    check_table_size(rows += static_cast<double>(table.rows.size()), table.columns(),
                     "all files together");
  }
  return tables;
}

}  // namespace nearflow
