// The ranks of a run, and the messages between them.
#include "parallel/world.hpp"

#include <fmt/format.h>

#include "core/error.hpp"

namespace nearflow {

std::string World::from_root(std::string text) const {
  barrier();
  std::size_t size = text.size();
  broadcast({reinterpret_cast<char*>(&size), sizeof(size)});
  text.resize(size);
  broadcast(text);
  return text;
}

std::string World::on_root(const std::function<std::string()>& work) const {
  std::string answer;
  try {
    if (rank() == 0) answer = work().insert(0, 1, '+');
  } catch (const std::exception& error) {
    from_root(std::string("-") + error.what());
    throw;
  }
  answer = from_root(std::move(answer));
  if (answer[0] == '-') throw std::runtime_error(answer.substr(1));
  return answer.substr(1);
}

void refuse_if_split(const World& world) {
  const char* tasks = std::getenv("SLURM_STEP_NUM_TASKS");
  // An mpirun starts its own daemons through srun.
  const bool by_mpirun =
      std::getenv("OMPI_COMM_WORLD_SIZE") != nullptr || std::getenv("MPI_LOCALNRANKS") != nullptr;
  if (world.size() > 1 || tasks == nullptr || std::strtol(tasks, nullptr, 10) < 2 || by_mpirun)
    return;
  throw InputError(fmt::format(
      "srun started {} tasks, and each is an MPI world of its own: its PMI plug-in does not suit "
      "this MPI "
      "library. Choose one from 'srun --mpi=list', with --mpi or the site profile's key 'mpi'",
      tasks));
}

}  // namespace nearflow
