// Chooses the back end that a job's workers compute on.
#include "experiment/backends.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "kernels/cuda/gpu.hpp"
#include "train/method.hpp"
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

/// Throws DeviceError unless the GPU gives the reference's results for each network.
void check_gpu(int gpu, const std::string& name, const std::vector<StepShape>& steps) {
  const auto backend = cuda::make_backend(gpu, Executor());
  std::vector<NetworkShape> shapes;
  for (const StepShape& step : steps) {
    if (std::ranges::count(shapes, step.network) == 0) shapes.push_back(step.network);
  }
  // It still scores what is trained elsewhere.
  if (shapes.empty()) shapes.push_back(StepShape().network);
  try {
    for (const NetworkShape& shape : shapes) {
      const double error = disagreement_with_reference(*backend, shape);
      if (!(error <= kMostDisagreement))
        throw DeviceError(
            fmt::format("GPU {} ({}) differs from the reference by {:.1e}", gpu, name, error));
    }
    // Many neighbours can outgrow shared memory where a few do not.
    for (const StepShape& step : steps)
      Trial(step.network, step.loss, 1, step.neighbors).objective(*backend);
  } catch (const MissingLibrary& error) {
    throw DeviceError(fmt::format("the job's networks need cuBLAS on a GPU ({})", error.what()));
  }
}

}  // namespace

Device BackendChooser::take_gpu(WorkerSlot slot, const Executor& executor) {
  const cuda::Inventory inventory = cuda::take_inventory();
  const int count = static_cast<int>(inventory.gpus.size());
  if (count == 0) throw DeviceError(inventory.why_none);
  if (slot.team_size > 1 && inventory.nccl_version.empty()) {
    throw DeviceError(
        "several ranks for each cell need NCCL, and this program was built without it");
  }
  if (slot.team_members > count) {
    throw DeviceError(
        fmt::format("{} ranks of one cell are on a host with {} GPU(s), and each needs its own",
                    slot.team_members, count));
  }
  const int gpu = slot.index % count;
  if (!checked_gpus_.contains(gpu)) check_gpu(gpu, inventory.gpus[gpu], steps_());
  checked_gpus_.insert(gpu);
  Device device = device_of(cuda::make_backend(gpu, executor), "it agrees with the reference");
  device.gpu = gpu;
  device.workers = slot.team_size > 1 ? 1 : kCellsOnGpu * (slot.has_host ? count : 1);
  return device;
}

std::vector<StepShape> steps_of(const Plan& plan) {
  std::vector<std::pair<StepShape, double>> costs;
  for (const Study& study : plan.studies) {
    if (!study.has_checkpoints()) continue;
    const auto [dimension, grid] = plan.states_of(study.system);
    for (int candidate = 0; candidate < study.candidates(); ++candidate) {
      const Settings settings = study.settings_for(candidate);
      const TrainingSettings training = study.training(candidate);
      StepShape step{network_shape(training, dimension, grid), "vanilla", training.batch,
                     training.horizon};
      if (study.info().name == "dyslim" || study.info().name == "neighborhood")
        step.loss = study.info().name;
      if (settings.has("method.neighbors"))
        step.neighbors = static_cast<int>(std::get<double>(settings.at("method.neighbors")));
      const auto sizes = [](const StepShape& own) {
        return std::tie(own.network, own.loss, own.batch, own.horizon, own.neighbors);
      };
      step.count = 0;
      auto kind = std::ranges::find_if(
          costs, [&](const auto& own) { return sizes(own.first) == sizes(step); });
      if (kind == costs.end()) kind = costs.insert(kind, {step, 0});
      kind->first.count += training.steps;
      kind->second += plan.training_cost(study, candidate);
    }
  }
  std::ranges::stable_sort(costs, std::greater(), &std::pair<StepShape, double>::second);
  std::vector<StepShape> steps(costs.size());
  std::ranges::transform(costs, steps.begin(), &std::pair<StepShape, double>::first);
  return steps;
}

double time_gradient(Backend& backend, const StepShape& step) {
  const NetworkShape& shape = step.network;
  const bool has_neighbors = step.loss == "neighborhood";
  const int centres = step.batch / (step.neighbors + 1);
  const int samples =
      std::max(1, shape.radius == 0 && has_neighbors ? centres : step.batch / shape.sites());
  Trial trial(shape, step.loss, samples, step.neighbors);
  if (trial.spec.patch > 0)
    trial.draw_patches(has_neighbors ? centres * step.neighbors
                                     : samples * (shape.dimension / trial.spec.patch));
  trial.set_horizon(step.horizon);
  trial.spec.tolerances = {};
  const auto objective = trial.objective(backend);
  // The first run warms up, which matters only where a run is short.
  constexpr double kEnough = 0.2;
  std::vector<double> times;
  while (times.size() < 4 && std::reduce(times.begin(), times.end()) < kEnough) {
    const auto began = std::chrono::steady_clock::now();
    objective->gradient(trial.network, trial.batch);
    times.push_back(
        std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
  }
  return std::ranges::min(times);
}

double BackendChooser::mean_seconds(Backend& backend) const {
  constexpr std::size_t kMostTimed = 8;
  std::vector<StepShape> steps = steps_();
  // A job that trains no network still rolls some out.
  steps.resize(std::clamp<std::size_t>(steps.size(), 1, kMostTimed));
  double seconds = 0;
  double count = 0;
  for (const StepShape& step : steps) {
    seconds += step.count * time_(backend, step);
    count += step.count;
  }
  return seconds / count;
}

BackendChooser::BackendChooser(std::string name, const Path& run_folder, Steps steps,
                               Stopwatch time)
    : name_(std::move(name)), steps_(std::move(steps)), time_(std::move(time)) {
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

Device BackendChooser::take(WorkerSlot slot, const Executor& executor) {
  if (name_ == "reference") return device_of(make_reference_backend(executor));
  if (name_ == "cpu") return device_of(make_cpu_backend(executor), reason_);
  try {
    Device gpu = take_gpu(slot, executor);
    // The members of a team must all choose alike, which timings would not ensure.
    if (name_ == "auto" && reason_.empty() && slot.team_size == 1) {
      const double on_gpu = mean_seconds(*gpu.backend) * kCellsOnGpu / gpu.workers;
      const double on_cpu = mean_seconds(*make_cpu_backend(executor));
      reason_ =
          fmt::format("the job's gradients take {:.2g} ms on the GPUs, and {:.2g} ms on the CPU",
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
