#include "io/libraries.hpp"

#include <fmt/format.h>
#include <mpi.h>

#include "io/hdf5.hpp"

namespace nearflow {

std::string mpi_version() {
  char text[MPI_MAX_LIBRARY_VERSION_STRING] = {};
  int length = 0;
  MPI_Get_library_version(text, &length);
  const std::string version = text;
  return version.substr(0, version.find_first_of(",\n"));
}

std::string hdf5_version() {
  const auto lock = h5::lock();
  unsigned parts[3] = {};
  h5::check(H5get_libversion(&parts[0], &parts[1], &parts[2]));
  return fmt::format("{}, {}", fmt::join(parts, "."),
                     H5FD_MPIO >= 0 ? "parallel" : "without its MPI driver");
}

}  // namespace nearflow
