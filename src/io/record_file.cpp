// A record as an HDF5 file: arrays are datasets, and texts are attributes of the root.
#include "io/record_file.hpp"

#include <fmt/format.h>

#include <cmath>

#include "io/hdf5.hpp"

namespace nearflow {
namespace {

std::string trailer_for(std::string_view image) {
  return fmt::format("crc32 {:08x}\n", checksum(image));
}

h5::Handle in_memory_access() {
  h5::Handle access = h5::file_access();
  h5::check(H5Pset_fapl_core(access, 1 << 16, false));
  return access;
}

/// A record of the file's attributes, less those that give its format, which are checked.
Record read_header(hid_t file, const Format& format, const Path& path) {
  Record record;
  record.texts = h5::read_attributes(file);
  if (const auto name = record.texts.extract("format"); name && name.mapped() != format.name) {
    throw StorageError(
        fmt::format("{} is a {}, not a {}", path.string(), name.mapped(), format.name));
  }
  if (const auto stored = record.texts.extract("format_version")) {
    char* end = nullptr;
    const double version = std::strtod(stored.mapped().c_str(), &end);
    if (*end != 0 || !(version >= 1 && version < 1e9))
      throw StorageError(fmt::format("{}: its format_version, '{}', is no version", path.string(),
                                     stored.mapped()));
    require_known_version(format, static_cast<int>(std::ceil(version)), path);
  }
  return record;
}

Record read_open_file(hid_t file, const Format& format, const Path& path) {
  Record record = read_header(file, format, path);
  for (const std::string& name : h5::dataset_names(file)) {
    const h5::Handle dataset(H5Dopen2(file, name.c_str(), H5P_DEFAULT));
    if (H5Tget_class(h5::Handle(H5Dget_type(dataset))) != H5T_STRING)
      record.arrays[name] = h5::read_array(dataset);
    else if (name == "activation" || name == "kind")
      throw StorageError(fmt::format("'{}' is a dataset, and should be an attribute", name));
  }
  return record;
}

h5::Handle open_naming_path(const Path& path) {
  try {
    return h5::open_for_reading(path);
  } catch (const StorageError& error) {
    const bool there = std::filesystem::exists(path);
    throw StorageError(fmt::format("cannot read {}: {}", path.string(),
                                   there ? error.what() : "there is no such file"));
  }
}

}  // namespace

std::string hdf5_version() {
  const auto lock = h5::lock();
  unsigned parts[3] = {};
  h5::check(H5get_libversion(&parts[0], &parts[1], &parts[2]));
  return fmt::format("{}, {}", fmt::join(parts, "."), H5FD_MPIO >= 0 ? "parallel" : "serial");
}

void require_known_version(const Format& format, int version, const Path& path) {
  if (version <= format.version) return;
  throw StorageError(fmt::format(
      "{} is a {} of version {}, and this program reads up to version {}: upgrade nearflow",
      path.string(), format.name, version, format.version));
}

std::string hdf5_image(const Record& record, const Format& format) {
  const auto lock = h5::lock();
  const h5::Handle access = in_memory_access();
  // HDF5 1.10 gives a wrong checksum to the image of a newer superblock, so start with the oldest.
  h5::check(H5Pset_libver_bounds(access, H5F_LIBVER_EARLIEST, H5F_LIBVER_V18));
  const h5::Handle file(H5Fcreate(unique_token().c_str(), H5F_ACC_EXCL, H5P_DEFAULT, access));
  for (const auto& [name, array] : record.arrays) {
    const h5::Handle type = h5::number_type(array.type);
    const h5::Handle dataset = h5::create_dataset(file, name, type, array.shape);
    std::string bytes;
    for (const double value : array.values) h5::append_number(bytes, array.type, value);
    if (!bytes.empty())
      h5::check(H5Dwrite(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, bytes.data()));
  }
  h5::write_attribute(file, "format", format.name);
  h5::write_attribute(file, "format_version", format.version);
  for (const auto& [name, text] : record.texts) {
    // A text with a path for a name is a dataset.
    if (name.find('/') == std::string::npos) {
      h5::write_attribute(file, name, text);
      continue;
    }
    const h5::Handle type = h5::text_type(text.size());
    h5::check(H5Dwrite(h5::create_dataset(file, name, type, {}), type, H5S_ALL, H5S_ALL,
                       H5P_DEFAULT, text.c_str()));
  }
  h5::check(H5Fflush(file, H5F_SCOPE_LOCAL));
  std::string image(h5::check(H5Fget_file_image(file, nullptr, 0)), '\0');
  h5::check(H5Fget_file_image(file, image.data(), image.size()));
  return image;
}

std::string encode_record(const Record& record, const Format& format) {
  const std::string image = hdf5_image(record, format);
  return image + trailer_for(image);
}

Checksum check_record(std::string_view bytes) {
  const std::size_t size = bytes.size() - std::min(bytes.size(), trailer_for("").size());
  if (size == 0 || !bytes.substr(size).starts_with("crc32 ")) return Checksum::kAbsent;
  return bytes.ends_with(trailer_for(bytes.substr(0, size))) ? Checksum::kRight : Checksum::kWrong;
}

Record decode_record(const std::string& bytes, const Format& format, const Path& path) {
  if (check_record(bytes) != Checksum::kRight)
    throw DamagedFile(fmt::format("{} is damaged: its checksum is wrong", path.string()));
  const std::size_t size = bytes.size() - trailer_for("").size();
  const auto lock = h5::lock();
  const h5::Handle access = in_memory_access();
  h5::check(H5Pset_file_image(access, const_cast<char*>(bytes.data()), size));
  return read_open_file(h5::Handle(H5Fopen(unique_token().c_str(), H5F_ACC_RDONLY, access)), format,
                        path);
}

Record read_record(const Path& path, const Format& format) {
  const auto bytes = read_file(path);
  if (!bytes)
    throw StorageError(fmt::format("cannot read {}: there is no such file", path.string()));
  return decode_record(*bytes, format, path);
}

Record read_foreign_record(const Path& path, const Format& format) {
  const auto lock = h5::lock();
  return read_open_file(open_naming_path(path), format, path);
}

std::string read_text_dataset(const Path& path, const std::string& name, const Format& format) {
  const auto lock = h5::lock();
  const h5::Handle file = open_naming_path(path);
  read_header(file, format, path);
  const h5::Handle dataset(H5Dopen2(file, name.c_str(), H5P_DEFAULT));
  if (!h5::shape_of(dataset).empty()) throw StorageError(fmt::format("'{}' is not one text", name));
  std::string text(H5Tget_size(h5::Handle(H5Dget_type(dataset))), '\0');
  h5::check(
      H5Dread(dataset, h5::text_type(text.size()), H5S_ALL, H5S_ALL, H5P_DEFAULT, text.data()));
  return text.substr(0, text.find('\0'));
}

std::map<std::string, std::string> read_texts(const Path& path) {
  const auto lock = h5::lock();
  return h5::read_attributes(open_naming_path(path));
}

}  // namespace nearflow
