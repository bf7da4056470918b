// The arrays of a MATLAB file as tables.
#include "core/error.hpp"
#include "io/reading/containers.hpp"

#ifdef NEARFLOW_HAS_MATIO
#include <fmt/format.h>
#include <matio.h>

#include <memory>

#include "io/reading/table_file.hpp"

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

/// Null unless it is a full array of numbers.
Converter converter_of(const matvar_t& variable) {
  static const std::map<matio_classes, Converter> all{
      {MAT_C_DOUBLE, numbers_in<double>},      {MAT_C_SINGLE, numbers_in<float>},
      {MAT_C_INT8, numbers_in<std::int8_t>},   {MAT_C_UINT8, numbers_in<std::uint8_t>},
      {MAT_C_INT16, numbers_in<std::int16_t>}, {MAT_C_UINT16, numbers_in<std::uint16_t>},
      {MAT_C_INT32, numbers_in<std::int32_t>}, {MAT_C_UINT32, numbers_in<std::uint32_t>},
      {MAT_C_INT64, numbers_in<std::int64_t>}, {MAT_C_UINT64, numbers_in<std::uint64_t>}};
  return all.contains(variable.class_type) ? all.at(variable.class_type) : nullptr;
}

/// matio notices neither that a file ends early, nor a wrong checksum of a compressed variable.
bool is_whole_file(const Path& path, const std::string& source) {
  const std::string bytes = read_within_limit(path);
  const auto word = [&](std::size_t at) {
    std::size_t value = 0;
    for (std::size_t i = 0; i < 4; ++i)
      value = value << 8U | static_cast<unsigned char>(bytes[at + (bytes[126] == 'M' ? i : 3 - i)]);
    return value;
  };
  std::size_t end = 128;
  for (; end + 8 <= bytes.size(); end += 8 + word(end + 4)) {
    if (word(end) == MAT_T_COMPRESSED)
      inflated_size(std::string_view(bytes).substr(end + 8, word(end + 4)), source, "MATLAB");
  }
  return end <= bytes.size();
}

/// Other faults it only logs.
thread_local bool met_fault = false;

struct MatlabFile {
  Table read(matvar_t* variable, const std::string& source) const {
    if (variable->isComplex != 0) refuse_complex(source);
    const std::vector<std::size_t> shape(variable->dims, variable->dims + variable->rank);
    check_array_shape(shape, source, format);
    met_fault = false;
    if ((variable->data == nullptr &&
         (Mat_VarReadDataAll(file, variable) != 0 || variable->data == nullptr)) ||
        met_fault || variable->nbytes != count_of(shape) * Mat_SizeOfClass(variable->class_type))
      throw InputError(source + ": this MATLAB file is damaged or cut short");
    return table_of_array(shape, to_row_major(shape, converter_of(*variable)(*variable)), source,
                          format);
  }

  /// The cells of a cell array, if each is a matrix: they are records.
  static std::vector<matvar_t*> records_in(matvar_t* variable, std::size_t count) {
    std::vector<matvar_t*> cells;
    for (std::size_t i = 0; variable->class_type == MAT_C_CELL && i < count; ++i) {
      const matvar_t* cell = cells.emplace_back(Mat_VarGetCell(variable, static_cast<int>(i)));
      if (cell == nullptr || cell->dims == nullptr || cell->rank != 2 ||
          converter_of(*cell) == nullptr || cell->dims[0] * cell->dims[1] < 2)
        return {};
    }
    return cells;
  }

  /// `owner` is the variable that `variable` is, or is a part of.
  void add(const Variable& owner, matvar_t* variable, const std::string& name) {
    if (variable == nullptr) return;
    has_objects |= variable->class_type == MAT_C_OPAQUE || variable->class_type == MAT_C_OBJECT;
    // Objects keep their insides in a variable without a name.
    if (variable->dims == nullptr || name.empty()) return;
    const std::vector<std::size_t> shape(variable->dims, variable->dims + variable->rank);
    if (variable->class_type == MAT_C_STRUCT && count_of(shape) == 1) {
      char* const* fields = Mat_VarGetStructFieldnames(variable);
      for (unsigned i = 0; fields != nullptr && i < Mat_VarGetNumberOfFields(variable); ++i)
        add(owner, Mat_VarGetStructFieldByIndex(variable, i, 0), name + "/" + fields[i]);
    }
    const std::vector<matvar_t*> parts = converter_of(*variable) != nullptr
                                             ? std::vector{variable}
                                             : records_in(variable, count_of(shape));
    if (parts.empty()) return;
    arrays.push_back({name,
                      {parts[0]->dims, parts[0]->dims + parts[0]->rank},
                      [this, owner, parts](const std::string& source) {
                        Table all;
                        for (matvar_t* part : parts) append_record(all, read(part, source), format);
                        return all;
                      }});
  }

  mat_t* file;
  const TableFormat& format;
  std::vector<NamedArray> arrays = {};
  bool has_objects = false;
};

}  // namespace

Table read_matlab(const Path& path, const TableFormat& format, const std::string& source) {
  Mat_LogInitFunc("nearflow", [](int /*level*/, char* /*message*/) { met_fault = true; });
  const std::unique_ptr<mat_t, int (*)(mat_t*)> file(Mat_Open(path.c_str(), MAT_ACC_RDONLY),
                                                     Mat_Close);
  if (!file || (Mat_GetVersion(file.get()) != MAT_FT_MAT4 && !is_whole_file(path, source)))
    throw InputError(source + ": this MATLAB file is damaged or cut short");
  MatlabFile own{file.get(), format};
  while (const Variable variable{Mat_VarReadNextInfo(file.get()), Mat_VarFree})
    own.add(variable, variable.get(), variable->name != nullptr ? variable->name : "");
  if (own.has_objects && own.arrays.empty())
    throw InputError(fmt::format("{}: {}", source, kOfMatlabObjects));
  Table table = table_of_arrays(std::move(own.arrays), format, source);
  if (own.has_objects)
    table.notes.push_back(fmt::format("warning: {}: {}", source, kOfMatlabObjects));
  return table;
}

}  // namespace nearflow
#else
nearflow::Table nearflow::read_matlab(const Path& /*path*/, const TableFormat& /*format*/,
                                      const std::string& source) {
  refuse_without("matio (libmatio-dev)", source);
}
#endif
