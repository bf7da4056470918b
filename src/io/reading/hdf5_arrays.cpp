#include <fmt/format.h>

#include "core/error.hpp"
#include "io/hdf5.hpp"
#include "io/reading/containers.hpp"

namespace nearflow {
namespace {

bool holds_numbers(H5T_class_t type) { return type == H5T_FLOAT || type == H5T_INTEGER; }

/// The members of a compound type that are numbers.
std::vector<std::string> number_members(hid_t type) {
  std::vector<std::string> names;
  for (int i = 0; H5Tget_class(type) == H5T_COMPOUND && i < H5Tget_nmembers(type); ++i) {
    char* name = H5Tget_member_name(type, i);
    if (name != nullptr && holds_numbers(H5Tget_member_class(type, i))) names.emplace_back(name);
    H5free_memory(name);
  }
  return names;
}

std::vector<double> read_member(hid_t dataset, const std::string& name, std::size_t count) {
  const h5::Handle type(H5Tcreate(H5T_COMPOUND, sizeof(double)));
  h5::check(H5Tinsert(type, name.c_str(), 0, H5T_NATIVE_DOUBLE));
  std::vector<double> values(count);
  h5::check(H5Dread(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data()));
  return values;
}

void require_filters(hid_t dataset, const std::string& source) {
  const h5::Handle creation(H5Dget_create_plist(dataset));
  for (int i = 0; i < H5Pget_nfilters(creation); ++i) {
    std::array<char, 32> name{};
    if (H5Zfilter_avail(H5Pget_filter2(creation, i, nullptr, nullptr, nullptr, name.size() - 1,
                                       name.data(), nullptr)) <= 0)
      throw InputError(
          fmt::format("{}: it is compressed with {}, which this HDF5 cannot unpack. Save it with "
                      "gzip, or without compression",
                      source, name.data()));
  }
}

void add_arrays(hid_t file, const std::string& name, const TableFormat& format,
                std::vector<NamedArray>& arrays) {
  const auto open = [file, name] { return h5::Handle(H5Dopen2(file, name.c_str(), H5P_DEFAULT)); };
  const h5::Handle dataset = open();
  const h5::Handle type(H5Dget_type(dataset));
  std::vector<std::size_t> shape = h5::shape_of(dataset);
  if (shape.empty()) shape = {1};
  // MATLAB stores its arrays by columns, so HDF5 sees their axes in reverse. Its letters are
  // numbers too.
  const bool by_matlab = H5Aexists(dataset, "MATLAB_class") > 0;
  if (name.starts_with('#') ||
      (by_matlab &&
       (h5::read_attributes(dataset)["MATLAB_class"] == "char" ||
        H5Aexists(dataset, "MATLAB_empty") > 0 || H5Aexists(dataset, "MATLAB_object_decode") > 0)))
    return;
  if (by_matlab) std::ranges::reverse(shape);
  const std::vector<std::string> members = number_members(type);
  const bool is_complex = members == std::vector<std::string>{"r", "i"} ||
                          members == std::vector<std::string>{"real", "imag"};
  const auto add = [&](const std::string& member) {
    arrays.push_back(
        {member.empty() ? name : name + "/" + member, shape,
         [=, &format](const std::string& source) {
           if (is_complex) refuse_complex(source);
           require_filters(open(), source);
           std::vector<double> values = member.empty() ? h5::read_array(open()).values
                                                       : read_member(open(), member, shape[0]);
           values.resize(std::max<std::size_t>(values.size(), 1));
           return table_of_array(shape, by_matlab ? to_row_major(shape, values) : std::move(values),
                                 source, format);
         }});
  };
  if (holds_numbers(H5Tget_class(type)) || is_complex) return add("");
  if (shape.size() == 1) std::ranges::for_each(members, add);
}

}  // namespace

bool is_hdf5(const Path& path) {
  const auto lock = h5::lock();
  std::error_code error;
  if (!std::filesystem::is_regular_file(path, error)) return false;
#if H5_VERSION_GE(1, 12, 0)
  return H5Fis_accessible(path.c_str(), h5::unlocked_access()) > 0;
#else
  return H5Fis_hdf5(path.c_str()) > 0;
#endif
}

Table read_hdf5(const Path& path, const TableFormat& format, const std::string& source) {
  try {
    const auto lock = h5::lock();
    h5::Handle file = h5::open_for_reading(path);
    const std::vector<std::string> names = h5::dataset_names(file);
    const auto is_of_netcdf = [&](const std::string& name) {
      return H5Aexists_by_name(file, name.c_str(), "_Netcdf4Dimid", H5P_DEFAULT) > 0;
    };
    if (H5Aexists(file, "_NCProperties") > 0 || std::ranges::any_of(names, is_of_netcdf)) {
      file.close();
      return read_netcdf(path, format, source);
    }
    std::vector<NamedArray> arrays;
    for (const std::string& name : names) add_arrays(file, name, format, arrays);
    Table table = table_of_arrays(std::move(arrays), format, source);
    if (H5Lexists(file, "#subsystem#", H5P_DEFAULT) > 0)
      table.notes.push_back(fmt::format("warning: {}: {}", source, kOfMatlabObjects));
    return table;
  } catch (const StorageError& error) {
    throw InputError(fmt::format("cannot read {}: {}", source, error.what()));
  }
}

}  // namespace nearflow
