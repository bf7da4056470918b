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
  bool is_time = false;  ///< Whether the file says that it holds the others' times.
  /// The dimension along which its rows lie, where the file names that, or else -1. It is then the
  /// first of `shape`.
  int time_axis = -1;

  std::size_t rows() const { return time_axis >= 0 ? shape[0] : rows_of_array(shape); }
};

/// The array that --dataset names, or the only one, or those of one length side by side. A single
/// number named dt or fs gives the interval.
Table table_of_arrays(std::vector<NamedArray> arrays, const TableFormat& format,
                      const std::string& source);

/// The values of a column-major array, in row-major order.
std::vector<double> to_row_major(const std::vector<std::size_t>& shape,
                                 const std::vector<double>& values);

Table read_npy(std::string_view bytes, const std::string& source, const TableFormat& format = {});
/// Empty if it holds no numbers. The header is enough.
std::vector<std::size_t> npy_shape(std::string_view bytes, const std::string& source);

/// Of a gzip or zlib stream in a file of some `kind`. It checks the stream, and keeps nothing.
std::size_t inflated_size(std::string_view bytes, const std::string& source, const char* kind);
std::string gunzip(std::string_view bytes, const std::string& source);

inline constexpr const char* kOfMatlabObjects =
    "a datetime, a table or another of MATLAB's objects cannot be read, and is left out. Save "
    "numbers, as seconds(t - t(1)) or table2array give";

bool is_hdf5(const Path& path);
/// Also MATLAB's version 7.3, and netCDF's version 4.
Table read_hdf5(const Path& path, const TableFormat& format, const std::string& source);
Table read_netcdf(const Path& path, const TableFormat& format, const std::string& source);
/// MATLAB's versions 4 to 7.
Table read_matlab(const Path& path, const TableFormat& format, const std::string& source);
Table read_wav(const Path& path, const TableFormat& format, const std::string& source);

[[noreturn]] void refuse_complex(const std::string& source);
[[noreturn]] void refuse_size(const std::string& source);
/// For a kind of file whose library was not found when the program was built.
[[noreturn]] void refuse_without(const char* package, const std::string& source);

}  // namespace nearflow
