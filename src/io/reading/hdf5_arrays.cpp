// The arrays of an HDF5 file as tables.
#include <fmt/format.h>

#include "core/error.hpp"
#include "io/hdf5.hpp"
#include "io/reading/containers.hpp"
#include "io/reading/fields.hpp"
#include "io/reading/names.hpp"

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

/// MATLAB stores its arrays by columns, so HDF5 sees their axes in reverse.
Table read_of_matlab(hid_t dataset, const std::string& source, const TableFormat& format) {
  std::vector<std::size_t> shape = h5::shape_of(dataset);
  std::ranges::reverse(shape);
  check_array_shape(shape, source, format);
  return table_of_array(shape, to_row_major(shape, h5::read_array(dataset).values), source, format);
}

/// The matrices in a cell array are records. Anything else in it leaves it out.
void add_cells(hid_t dataset, const std::string& name, const TableFormat& format,
               std::vector<NamedArray>& arrays) {
  std::vector<hobj_ref_t> places(std::min<std::size_t>(count_of(h5::shape_of(dataset)), kMostRows));
  if (places.empty() || places.size() == kMostRows) return;
  h5::check(H5Dread(dataset, H5T_STD_REF_OBJ, H5S_ALL, H5S_ALL, H5P_DEFAULT, places.data()));
  const auto cells = std::make_shared<std::vector<h5::Handle>>();
  for (const hobj_ref_t& place : places) {
    const hid_t cell =
        cells->emplace_back(H5Rdereference2(dataset, H5P_DEFAULT, H5R_OBJECT, &place));
    if (H5Iget_type(cell) != H5I_DATASET ||
        !is_one_of(h5::read_attributes(cell)["MATLAB_class"], "double single") ||
        H5Aexists(cell, "MATLAB_empty") > 0 || count_of(h5::shape_of(cell)) < 2)
      return;
  }
  const std::vector<std::size_t> shape = h5::shape_of(cells->front());
  arrays.push_back(
      {name, {shape.rbegin(), shape.rend()}, [cells, &format](const std::string& source) {
         Table all;
         for (const h5::Handle& cell : *cells)
           append_record(all, read_of_matlab(cell, source, format), format);
         return all;
       }});
}

void add_arrays(hid_t file, const std::string& name, const TableFormat& format,
                std::vector<NamedArray>& arrays) {
  const auto open = [file, name] { return h5::Handle(H5Dopen2(file, name.c_str(), H5P_DEFAULT)); };
  const h5::Handle dataset = open();
  const h5::Handle type(H5Dget_type(dataset));
  std::vector<std::size_t> shape = h5::shape_of(dataset);
  if (shape.empty()) shape = {1};
  // MATLAB's letters are numbers too.
  const bool by_matlab = H5Aexists(dataset, "MATLAB_class") > 0;
  if (name.starts_with('#') ||
      (by_matlab &&
       (h5::read_attributes(dataset)["MATLAB_class"] == "char" ||
        H5Aexists(dataset, "MATLAB_empty") > 0 || H5Aexists(dataset, "MATLAB_object_decode") > 0)))
    return;
  if (by_matlab && H5Tget_class(type) == H5T_REFERENCE)
    return add_cells(dataset, name, format, arrays);
  if (by_matlab) std::ranges::reverse(shape);
  const std::vector<std::string> members = number_members(type);
  const bool is_complex = members == std::vector<std::string>{"r", "i"} ||
                          members == std::vector<std::string>{"real", "imag"};
  const auto add = [&](const std::string& member) {
    arrays.push_back({member.empty() ? name : name + "/" + member, shape,
                      [=, &format](const std::string& source) {
                        if (is_complex) refuse_complex(source);
                        require_filters(open(), source);
                        if (by_matlab && member.empty())
                          return read_of_matlab(open(), source, format);
                        std::vector<double> values = member.empty()
                                                         ? h5::read_array(open()).values
                                                         : read_member(open(), member, shape[0]);
                        values.resize(std::max<std::size_t>(values.size(), 1));
                        return table_of_array(shape, std::move(values), source, format);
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
    // An attribute may state the interval: that of the array, or of a group above it.
    std::string place = table.source.size() > source.size() ? table.source.substr(source.size() + 1)
                                                            : format.dataset;
    for (bool is_root = false; !is_root && table.interval == 0;
         place.resize(place.rfind('/') == std::string::npos ? 0 : place.rfind('/'))) {
      is_root = place.empty();
      if (H5Oexists_by_name(file, ("/" + place).c_str(), H5P_DEFAULT) <= 0) continue;
      for (const auto& [key, text] :
           h5::read_attributes(h5::Handle(H5Oopen(file, ("/" + place).c_str(), H5P_DEFAULT)))) {
        if (const auto stated = interval_from(key, parse_number(text, '.').value_or(0), ""))
          table.interval = stated->interval * table.averaged;
      }
    }
    if (H5Lexists(file, "#subsystem#", H5P_DEFAULT) > 0)
      table.notes.push_back(fmt::format("warning: {}: {}", source, kOfMatlabObjects));
    return table;
  } catch (const StorageError& error) {
    throw InputError(fmt::format("cannot read {}: {}", source, error.what()));
  }
}

}  // namespace nearflow
