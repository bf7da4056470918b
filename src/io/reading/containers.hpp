// The kinds of file other than text. Every function throws InputError, and `source` is for
// messages.
#pragma once

#include <functional>

#include "io/files.hpp"
#include "io/reading/table.hpp"

namespace nearflow {

/// One of the arrays in a file. It is read only if it is chosen.
struct NamedArray {
  std::string name;  ///< With "/" after each group.
  std::vector<std::size_t> shape;
  std::function<Table(const std::string& source)> read;
};

/// The array that `choice` names, or the only one, or those of one length side by side. A single
/// number named dt or fs gives the interval.
Table table_of_arrays(std::vector<NamedArray> arrays, std::string choice,
                      const std::string& source);

/// The values of a column-major array, in row-major order.
std::vector<double> to_row_major(const std::vector<std::size_t>& shape,
                                 const std::vector<double>& values);

Table read_npy(std::string_view bytes, const std::string& source);
/// Empty if that is no NumPy file. The header is enough.
std::vector<std::size_t> npy_shape(std::string_view bytes, const std::string& source);

std::string gunzip(std::string_view bytes, const std::string& source);

bool is_hdf5(const Path& path);
/// Also MATLAB's version 7.3.
Table read_hdf5(const Path& path, const std::string& choice, const std::string& source);

/// MATLAB's versions 5 to 7.
Table read_matlab(const Path& path, const std::string& choice, const std::string& source);
Table read_wav(const Path& path, const std::string& source);

[[noreturn]] void refuse_size(const std::string& source);
/// For a kind of file whose library was not found when the program was built.
[[noreturn]] void refuse_without(const char* package, const std::string& source);

}  // namespace nearflow
