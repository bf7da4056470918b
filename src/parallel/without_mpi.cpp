// The world of one process.
#include "core/error.hpp"
#include "parallel/world.hpp"

namespace nearflow {

std::unique_ptr<World> World::join() {
  for (const char* variable : {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"}) {
    const char* ranks = std::getenv(variable);
    if (ranks != nullptr && std::strtol(ranks, nullptr, 10) > 1) throw InputError(kNoMpi);
  }
  return std::make_unique<World>();
}

std::string World::mpi_version() { return ""; }

}  // namespace nearflow
