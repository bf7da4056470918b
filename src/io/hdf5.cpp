// A thin layer over HDF5's C interface.
#include "io/hdf5.hpp"

#include <fmt/format.h>

#include "core/error.hpp"

namespace nearflow::h5 {
namespace {

template <class Stored>
void append_as(std::string& bytes, double value) {
  const auto stored = static_cast<Stored>(value);
  bytes.append(reinterpret_cast<const char*>(&stored), sizeof(stored));
}

void write_scalar_attribute(hid_t object, const std::string& name, hid_t type, const void* value) {
  const Handle attribute(
      H5Acreate2(object, name.c_str(), type, dataspace({}), H5P_DEFAULT, H5P_DEFAULT));
  check(H5Awrite(attribute, type, value));
}

std::string read_as_text(hid_t attribute) {
  const Handle type(H5Aget_type(attribute));
  const std::size_t count = check(H5Sget_simple_extent_npoints(Handle(H5Aget_space(attribute))));
  const H5T_class_t kind = H5Tget_class(type);
  if (count == 0 || (kind != H5T_STRING && kind != H5T_INTEGER && kind != H5T_FLOAT)) return "?";
  if (kind != H5T_STRING) {
    std::vector<double> numbers(count);
    check(H5Aread(attribute, H5T_NATIVE_DOUBLE, numbers.data()));
    return fmt::format("{}", fmt::join(numbers, "\n"));
  }
  const std::size_t size = H5Tget_size(type);
  std::vector<char*> bytes(count * size / sizeof(char*) + 1);
  check(H5Aread(attribute, type, static_cast<void*>(bytes.data())));
  std::vector<std::string> texts(count);
  for (std::size_t i = 0; i < count; ++i) {
    if (H5Tis_variable_str(type) > 0) {
      if (bytes[i] != nullptr) texts[i] = bytes[i];
      H5free_memory(bytes[i]);
    } else {
      const char* text = reinterpret_cast<const char*>(bytes.data()) + i * size;
      texts[i].assign(text, strnlen(text, size));
    }
  }
  return fmt::format("{}", fmt::join(texts, "\n"));
}

}  // namespace

std::unique_lock<std::recursive_mutex> lock() {
  static std::recursive_mutex mutex;
  std::unique_lock held(mutex);
  // After a failed write, HDF5's handler at exit would crash on the file that it cannot close.
  H5dont_atexit();
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  return held;
}

hid_t check(hid_t status) {
  if (status >= 0) return status;
  std::string cause = "unknown cause";
  const auto innermost = [](unsigned depth, const H5E_error2_t* error, void* text) -> herr_t {
    if (depth == 0 && error->desc != nullptr) *static_cast<std::string*>(text) = error->desc;
    return 0;
  };
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, innermost, &cause);
  throw StorageError("HDF5: " + cause);
}

Handle unlocked_access() {
  Handle access(H5Pcreate(H5P_FILE_ACCESS));
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && H5_VERS_MINOR == 10)
  check(H5Pset_file_locking(access, false, true));
#else
  setenv("HDF5_USE_FILE_LOCKING", "FALSE", 0);
#endif
  return access;
}

Handle file_access() {
  Handle access = unlocked_access();
#if H5_VERSION_GE(1, 10, 2)
  check(H5Pset_libver_bounds(access, H5F_LIBVER_V18, H5F_LIBVER_V18));
#endif
  return access;
}

Handle open_for_reading(const std::string& path) {
  return Handle(H5Fopen(path.c_str(), H5F_ACC_RDONLY, unlocked_access()));
}

Handle dataspace(const std::vector<std::size_t>& shape) {
  const std::vector<hsize_t> sizes(shape.begin(), shape.end());
  return Handle(shape.empty()
                    ? H5Screate(H5S_SCALAR)
                    : H5Screate_simple(static_cast<int>(sizes.size()), sizes.data(), nullptr));
}

Handle number_type(Array::Type type) {
  if (type == Array::Type::kDouble) return Handle(H5Tcopy(H5T_NATIVE_DOUBLE));
  if (type == Array::Type::kSingle) return Handle(H5Tcopy(H5T_NATIVE_FLOAT));
  if (type == Array::Type::kInteger) return Handle(H5Tcopy(H5T_NATIVE_INT64));
  // h5py reads this enumeration as bool.
  Handle boolean(H5Tenum_create(H5T_NATIVE_INT8));
  const std::int8_t values[] = {0, 1};
  check(H5Tenum_insert(boolean, "FALSE", &values[0]));
  check(H5Tenum_insert(boolean, "TRUE", &values[1]));
  return boolean;
}

Handle text_type(std::size_t length) {
  Handle type(H5Tcopy(H5T_C_S1));
  check(H5Tset_size(type, std::max<std::size_t>(length, 1)));
  check(H5Tset_strpad(type, H5T_STR_NULLPAD));
  check(H5Tset_cset(type, H5T_CSET_UTF8));
  return type;
}

void append_number(std::string& bytes, Array::Type type, double value) {
  switch (type) {
    case Array::Type::kDouble:
      return append_as<double>(bytes, value);
    case Array::Type::kSingle:
      return append_as<float>(bytes, value);
    case Array::Type::kInteger:
      return append_as<std::int64_t>(bytes, value);
    case Array::Type::kBoolean:
      return append_as<std::int8_t>(bytes, value);
  }
}

Handle create_dataset(hid_t file, const std::string& name, hid_t type,
                      const std::vector<std::size_t>& shape) {
  const Handle links(H5Pcreate(H5P_LINK_CREATE));
  check(H5Pset_create_intermediate_group(links, 1));
  const Handle creation(H5Pcreate(H5P_DATASET_CREATE));
  check(H5Pset_fill_time(creation, H5D_FILL_TIME_NEVER));
  check(H5Pset_obj_track_times(creation, false));
  return Handle(
      H5Dcreate2(file, name.c_str(), type, dataspace(shape), links, creation, H5P_DEFAULT));
}

std::vector<std::size_t> shape_of(hid_t dataset) {
  const Handle space(H5Dget_space(dataset));
  std::vector<hsize_t> sizes(check(H5Sget_simple_extent_ndims(space)));
  check(H5Sget_simple_extent_dims(space, sizes.data(), nullptr));
  return {sizes.begin(), sizes.end()};
}

Array read_array(hid_t dataset) {
  constexpr double kMostValues = 1e9;
  Array array{shape_of(dataset), {}};
  double count = 1;
  for (const std::size_t size : array.shape) count *= static_cast<double>(size);
  if (count > kMostValues) throw StorageError("a dataset has more than a billion values");
  const Handle type(H5Dget_type(dataset));
  if (H5Tget_class(type) == H5T_INTEGER) array.type = Array::Type::kInteger;
  if (H5Tget_class(type) == H5T_ENUM) array.type = Array::Type::kBoolean;
  if (H5Tget_class(type) == H5T_FLOAT && H5Tget_size(type) == sizeof(float))
    array.type = Array::Type::kSingle;
  array.values.resize(static_cast<std::size_t>(count));
  if (count > 0)
    check(H5Dread(dataset, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, array.values.data()));
  return array;
}

std::vector<std::string> dataset_names(hid_t file) {
  std::vector<std::string> names;
  const auto collect = [](hid_t group, const char* name, const H5L_info_t* link,
                          void* found) -> herr_t {
    if (link->type != H5L_TYPE_HARD) return 0;
    const hid_t object = H5Oopen(group, name, H5P_DEFAULT);
    if (H5Iget_type(object) == H5I_DATASET)
      static_cast<std::vector<std::string>*>(found)->emplace_back(name);
    return H5Oclose(object);
  };
  check(H5Lvisit(file, H5_INDEX_NAME, H5_ITER_INC, collect, &names));
  return names;
}

void write_attribute(hid_t object, const std::string& name, const std::string& text) {
  // An object's header holds 64 KiB. A text of variable length lies outside it.
  constexpr std::size_t kLongestInHeader = 60'000;
  const char* const start = text.c_str();
  if (text.size() <= kLongestInHeader)
    return write_scalar_attribute(object, name, text_type(text.size()), start);
  write_scalar_attribute(object, name, text_type(H5T_VARIABLE), static_cast<const void*>(&start));
}

void write_attribute(hid_t object, const std::string& name, int value) {
  write_scalar_attribute(object, name, H5T_NATIVE_INT, &value);
}

std::map<std::string, std::string> read_attributes(hid_t object) {
  std::vector<std::string> names;
  const auto collect = [](hid_t /*owner*/, const char* name, const H5A_info_t* /*info*/,
                          void* found) -> herr_t {
    static_cast<std::vector<std::string>*>(found)->emplace_back(name);
    return 0;
  };
  check(H5Aiterate2(object, H5_INDEX_NAME, H5_ITER_INC, nullptr, collect, &names));
  std::map<std::string, std::string> attributes;
  for (const std::string& name : names)
    attributes[name] = read_as_text(Handle(H5Aopen(object, name.c_str(), H5P_DEFAULT)));
  return attributes;
}

}  // namespace nearflow::h5
