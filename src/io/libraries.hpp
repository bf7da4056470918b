#pragma once

#include <string>

namespace nearflow {

/// The versions of the libraries that are loaded. Neither starts MPI.
std::string mpi_version();
std::string hdf5_version();

}  // namespace nearflow
