#pragma once

#include "io/files.hpp"
#include "io/reading/table.hpp"

namespace nearflow {

/// Text, NumPy or HDF5, told apart by their first bytes. Throws InputError.
std::vector<Table> read_tables(const std::vector<std::string>& paths, const TableFormat& format);

}  // namespace nearflow
