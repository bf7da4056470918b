#include "experiment/backends.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "kernels/cuda/gpu.hpp"
#include "train/trial.hpp"

namespace nearflow {
namespace {

Device device_of(const std::shared_ptr<Backend>& backend, const std::string& reason = "",
                 int gpu = -1) {
  return {backend, backend->name(), backend->variant(), reason, gpu};
}

/// Throws DeviceError with the reason if there is no GPU for this worker that can be trusted.
Device take_gpu(Seat seat, const Executor& executor) {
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
  return device_of(cuda::make_backend(gpu, executor),
                   fmt::format("GPU {} agrees with the reference", gpu), gpu);
}

}  // namespace

Device choose_backend(const std::string& name, Seat seat, const Executor& executor) {
  if (name == "reference") return device_of(make_reference_backend(executor));
  if (name == "cpu") return device_of(make_cpu_backend(executor));
  try {
    return take_gpu(seat, executor);
  } catch (const DeviceError& error) {
    if (name == "cuda")
      throw InputError(
          fmt::format("--backend cuda: {}. 'nearflow doctor' shows more", error.what()));
    return device_of(make_cpu_backend(executor), error.what());
  }
}

}  // namespace nearflow
