#include "experiment/backends.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "kernels/cuda/gpu.hpp"
#include "train/trial.hpp"

namespace nearflow {
namespace {

/// Throws DeviceError with the reason if there is no GPU for this worker that can be trusted.
BackendChoice take_gpu(Seat seat) {
  const cuda::Inventory inventory = cuda::take_inventory();
  const int count = static_cast<int>(inventory.gpus.size());
  if (count == 0) throw DeviceError(inventory.why_none);
  if (seat.team_size > 1 && inventory.nccl_version.empty()) {
    throw DeviceError(
        "several ranks for each cell need NCCL, and this program was built without it");
  }
  if (seat.team_members > count) {
    throw DeviceError(
        fmt::format("{} ranks of one cell are on a host with {} GPU(s), and each needs its own",
                    seat.team_members, count));
  }
  const int gpu = seat.index % count;
  const double error = disagreement_with_reference(*cuda::make_backend(gpu, Executor()));
  if (!(error <= kMostDisagreement)) {
    throw DeviceError(fmt::format("GPU {} ({}) differs from the reference by {:.1e}", gpu,
                                  inventory.gpus[gpu], error));
  }
  return {"cuda", fmt::format("GPU {} agrees with the reference", gpu),
          [gpu](const Executor& executor) { return cuda::make_backend(gpu, executor); }};
}

}  // namespace

BackendChoice choose_backend(const std::string& name, Seat seat) {
  if (name == "reference") return {name, "", make_reference_backend};
  if (name == "cpu") return {name, "", make_cpu_backend};
  try {
    return take_gpu(seat);
  } catch (const DeviceError& error) {
    if (name == "cuda")
      throw InputError(
          fmt::format("--backend cuda: {}. 'nearflow doctor' shows more", error.what()));
    return {"cpu", error.what(), make_cpu_backend};
  }
}

}  // namespace nearflow
