// `doctor`: what this build and this machine can do.
#include <fmt/format.h>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "core/error.hpp"
#include "core/version.hpp"
#include "experiment/backends.hpp"
#include "io/record_file.hpp"
#include "kernels/cpu/instruction_sets.hpp"
#include "kernels/cuda/gpu.hpp"
#include "parallel/world.hpp"
#include "train/trial.hpp"

namespace nearflow::cli {
namespace {

constexpr NetworkShape kRing{40, 64, 2, Activation::kGelu, 2};

/// Adds a row to `table`, and returns whether the back end can be trusted with such a network.
bool examine(const std::string& label,
             const std::function<std::unique_ptr<Backend>(const Executor&)>& make,
             std::vector<Row>& table, const NetworkShape& shape = {3}) {
  Row& row = table.emplace_back(Row{label});
  try {
    const auto backend = make(Executor(available_cores()));
    const double error = disagreement_with_reference(*backend, shape);
    row.insert(row.end(),
               {error <= kMostDisagreement ? "agrees" : "DISAGREES", fmt::format("{:.1e}", error)});
    for (const char* method : {"vanilla", "dyslim", "neighborhood"})
      row.push_back(fmt::format(
          "{:.2f} ms",
          1e3 * time_gradient(*backend, {shape, method, 2048, shape.radius > 0 ? 4 : 10})));
    row.push_back(backend->libraries());
    return error <= kMostDisagreement;
  } catch (const MissingLibrary& error) {
    row.push_back(fmt::format("FAILS: such a network needs cuBLAS: {}", error.what()));
    return false;
  } catch (const DeviceError& error) {
    row.push_back(fmt::format("FAILS: {}", error.what()));
    return false;
  }
}

}  // namespace

int doctor(bool require_gpu) {
  const cuda::Inventory inventory = cuda::take_inventory();
  const std::vector<std::string> sets = cpu::instruction_sets();
  const auto built = [](const std::string& library) {
    return library.empty() ? "not in this build" : library;
  };
  print_table(
      {{"nearflow", fmt::format("{} ({})", version(), commit())},
       {"CPU", fmt::format("{} core(s), {} (of {})", available_cores(), sets.front(),
                           fmt::join(sets, ", "))},
       {"MPI", built(World::mpi_version())},
       {"HDF5", hdf5_version()},
       {"CUDA", built(inventory.cuda_version)},
       {"NCCL", built(inventory.nccl_version)},
       {"GPUs", inventory.gpus.empty() ? "none: " + inventory.why_none
                                       : fmt::format("{}", fmt::join(inventory.gpus, "; "))}});
  fmt::print(
      "\nEach back end against the reference, and the time of a gradient at the paper's sizes:\n");
  std::fflush(stdout);

  std::vector<Row> table{{"back end", "check", "error", "vanilla", "dyslim", "neighborhood"}};
  bool healthy = examine(fmt::format("cpu ({})", sets.front()), make_cpu_backend, table);
  if (!inventory.gpus.empty()) healthy &= examine("cpu, ring", make_cpu_backend, table, kRing);
  for (int gpu = 0; gpu < std::ssize(inventory.gpus); ++gpu) {
    const auto make = [gpu](const Executor& executor) { return cuda::make_backend(gpu, executor); };
    healthy &= examine(fmt::format("cuda (GPU {})", gpu), make, table);
    healthy &= examine(fmt::format("cuda (GPU {}), ring", gpu), make, table, kRing);
    healthy &= examine(fmt::format("cuda (GPU {}), wide network", gpu), make, table, {3, 96});
  }
  print_table(table);
  std::fflush(stdout);
  if (require_gpu && inventory.gpus.empty())
    throw DeviceError("a GPU is required, and " + inventory.why_none);
  return healthy ? kDone : kFailed;
}

}  // namespace nearflow::cli
