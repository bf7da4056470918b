// A cluster's partitions and limits, as a profile gives them.
#pragma once

#include "io/files.hpp"

namespace nearflow {

/// docs/cluster.md explains the keys.
struct SiteProfile {
  /// The file over the defaults. The job's ranks for each cell hold where it has none. Throws
  /// InputError.
  static SiteProfile read(const Path& path, int ranks_of_job);

  int workers() const { return nodes * workers_per_node; }

  std::string partition, account, time, memory, gpu_type, launcher, mpi, backend;
  int nodes = 0, workers_per_node = 0, cpus_per_worker = 0, gpus = 0, array = 0;
  int warning_seconds = 0, ranks_per_cell = 0;
  std::vector<std::string> modules, options;
};

}  // namespace nearflow
