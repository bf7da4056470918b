#include "experiment/backends.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "core/statistics.hpp"
#include "kernels/cuda/gpu.hpp"
#include "train/trial.hpp"

namespace nearflow {
namespace {

/// 31 centres cannot fill a GPU, and a cell that is being scored on the host leaves it idle.
constexpr int kCellsOnGpu = 4;

Device device_of(const std::shared_ptr<Backend>& backend, const std::string& reason = "") {
  return {backend,
          backend->name(),
          backend->variant(),
          reason,
          [backend] { return backend->libraries(); },
          [backend](const Team& team) { backend->join(team); }};
}

/// Throws DeviceError with the reason if there is no GPU for this worker that can be trusted.
Device take_gpu(Seat seat, std::set<int>& checked, const Executor& executor) {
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
  const double error =
      checked.contains(gpu) ? 0 : disagreement_with_reference(*cuda::make_backend(gpu, Executor()));
  if (!(error <= kMostDisagreement)) {
    throw DeviceError(fmt::format("GPU {} ({}) differs from the reference by {:.1e}", gpu,
                                  inventory.gpus[gpu], error));
  }
  checked.insert(gpu);
  Device device = device_of(cuda::make_backend(gpu, executor), "it agrees with the reference");
  device.gpu = gpu;
  device.workers = seat.team_size > 1 ? 1 : kCellsOnGpu * (seat.has_host ? count : 1);
  return device;
}

}  // namespace

double time_gradient(Backend& backend, const std::string& method) {
  Trial trial({3}, method, method == "neighborhood" ? 2048 / 33 : 2048, 32);
  trial.spec.tolerances = {};
  const auto objective = trial.objective(backend);
  std::vector<double> times;
  // The first warms up.
  for (int run = 0; run < 4; ++run) {
    const auto began = std::chrono::steady_clock::now();
    objective->gradient(trial.network, trial.batch);
    if (run > 0)
      times.push_back(
          std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
  }
  return median(times);
}

BackendChooser::BackendChooser(std::string name, const Path& run_folder, Stopwatch time)
    : name_(std::move(name)), time_(std::move(time)) {
  const Path folder = run_folder / "environments";
  std::error_code error;
  if (name_ != "auto" || !is_directory(folder, error)) return;
  std::map<std::filesystem::file_time_type, std::string> by_age;
  for (const std::string& file : list_folder(folder)) {
    if (const auto environment = read_json(folder / file))
      by_age[last_write_time(folder / file, error)] = environment->value("backend", "");
  }
  if (by_age.empty() || by_age.begin()->second == "reference") return;
  reason_ = std::string("the run folder began with it");
  if (by_age.begin()->second == "cpu") name_ = by_age.begin()->second;
}

Device BackendChooser::take(Seat seat, const Executor& executor) {
  if (name_ == "reference") return device_of(make_reference_backend(executor));
  if (name_ == "cpu") return device_of(make_cpu_backend(executor), reason_);
  try {
    Device gpu = take_gpu(seat, checked_gpus_, executor);
    // The members of a team must all choose alike, which timings would not ensure.
    if (name_ == "auto" && reason_.empty() && seat.team_size == 1) {
      const double on_gpu = time_(*gpu.backend, "vanilla") * kCellsOnGpu / gpu.workers;
      const double on_cpu = time_(*make_cpu_backend(executor), "vanilla");
      reason_ = fmt::format("a gradient takes {:.2g} ms on the GPUs, and {:.2g} ms on the CPU",
                            1e3 * on_gpu, 1e3 * on_cpu);
      if (on_cpu < on_gpu) return settle_on_cpu(reason_, executor);
    }
    if (!reason_.empty()) gpu.reason = reason_;
    return gpu;
  } catch (const DeviceError& error) {
    if (name_ != "cuda" && checked_gpus_.empty()) return settle_on_cpu(error.what(), executor);
    throw InputError(
        fmt::format("--backend {}: {}. 'nearflow doctor' shows more", name_, error.what()));
  }
}

Device BackendChooser::settle_on_cpu(const std::string& reason, const Executor& executor) {
  name_ = std::string("cpu");
  reason_ = reason;
  return take({}, executor);
}

}  // namespace nearflow
