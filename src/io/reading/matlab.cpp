#include "core/error.hpp"
#include "io/reading/containers.hpp"

#ifdef NEARFLOW_HAS_MATIO
#include <matio.h>

#include <fstream>
#include <memory>

namespace nearflow {
namespace {

using Variable = std::shared_ptr<matvar_t>;

template <class Number>
std::vector<double> numbers_in(const matvar_t& variable) {
  const std::span numbers(static_cast<const Number*>(variable.data),
                          variable.nbytes / sizeof(Number));
  return {numbers.begin(), numbers.end()};
}

using Converter = std::vector<double> (*)(const matvar_t&);

/// Null unless it is a full array of real numbers.
Converter converter_of(const matvar_t& variable) {
  switch (variable.isComplex != 0 ? MAT_C_EMPTY : variable.class_type) {
    case MAT_C_DOUBLE:
      return numbers_in<double>;
    case MAT_C_SINGLE:
      return numbers_in<float>;
    case MAT_C_INT8:
      return numbers_in<std::int8_t>;
    case MAT_C_UINT8:
      return numbers_in<std::uint8_t>;
    case MAT_C_INT16:
      return numbers_in<std::int16_t>;
    case MAT_C_UINT16:
      return numbers_in<std::uint16_t>;
    case MAT_C_INT32:
      return numbers_in<std::int32_t>;
    case MAT_C_UINT32:
      return numbers_in<std::uint32_t>;
    case MAT_C_INT64:
      return numbers_in<std::int64_t>;
    case MAT_C_UINT64:
      return numbers_in<std::uint64_t>;
    default:
      return nullptr;
  }
}

/// matio does not notice that a file ends early, and leaves the rest of the array as it was.
bool ends_where_it_says(const Path& path) {
  std::ifstream file(path, std::ios::binary);
  const bool big_endian = file.seekg(126).get() == 'M';
  const std::uintmax_t size = std::filesystem::file_size(path);
  std::uintmax_t end = 128;
  while (end + 8 <= size && file.seekg(static_cast<std::streamoff>(end) + 4)) {
    end += 8;
    for (unsigned i = 0; i < 4; ++i)
      end += static_cast<std::uintmax_t>(file.get()) << (8 * (big_endian ? 3 - i : i));
  }
  return end <= size;
}

/// Other faults it only logs.
thread_local bool met_fault = false;

/// `owner` is the variable that `variable` is, or is a field of.
void add_arrays(mat_t* file, const Variable& owner, matvar_t* variable, const std::string& name,
                std::vector<NamedArray>& arrays) {
  if (variable == nullptr || variable->dims == nullptr) return;
  const std::vector<std::size_t> shape(variable->dims, variable->dims + variable->rank);
  if (variable->class_type == MAT_C_STRUCT && shape == std::vector<std::size_t>{1, 1}) {
    char* const* fields = Mat_VarGetStructFieldnames(variable);
    for (unsigned i = 0; fields != nullptr && i < Mat_VarGetNumberOfFields(variable); ++i)
      add_arrays(file, owner, Mat_VarGetStructFieldByIndex(variable, i, 0), name + "/" + fields[i],
                 arrays);
  }
  if (converter_of(*variable) == nullptr) return;
  arrays.push_back({name, shape, [file, owner, variable, shape](const std::string& source) {
                      met_fault = false;
                      const bool read =
                          variable->data != nullptr ||
                          (Mat_VarReadDataAll(file, variable) == 0 && variable->data != nullptr);
                      std::size_t count = 1;
                      for (const std::size_t size : shape) count *= size;
                      if (!read || met_fault ||
                          variable->nbytes != count * Mat_SizeOfClass(variable->class_type))
                        throw InputError(source + ": this MATLAB file is damaged or cut short");
                      return table_of_array(
                          shape, to_row_major(shape, converter_of(*variable)(*variable)), source);
                    }});
}

}  // namespace

Table read_matlab(const Path& path, const std::string& choice, const std::string& source) {
  Mat_LogInitFunc("nearflow", [](int /*level*/, char* /*message*/) { met_fault = true; });
  const std::unique_ptr<mat_t, int (*)(mat_t*)> file(Mat_Open(path.c_str(), MAT_ACC_RDONLY),
                                                     Mat_Close);
  if (!file || !ends_where_it_says(path))
    throw InputError(source + ": this MATLAB file is damaged or cut short");
  std::vector<NamedArray> arrays;
  while (const Variable variable{Mat_VarReadNextInfo(file.get()), Mat_VarFree}) {
    // Tables and other objects keep their insides in a variable without a name.
    if (variable->name != nullptr && *variable->name != 0)
      add_arrays(file.get(), variable, variable.get(), variable->name, arrays);
  }
  return table_of_arrays(std::move(arrays), choice, source);
}

}  // namespace nearflow
#else
nearflow::Table nearflow::read_matlab(const Path& /*path*/, const std::string& /*choice*/,
                                      const std::string& source) {
  refuse_without("matio (libmatio-dev)", source);
}
#endif
