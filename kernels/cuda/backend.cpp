// The CUDA back end.
#include <numeric>

#include "core/error.hpp"
#include "kernels/cuda/device_solver.hpp"
#include "kernels/cuda/gpu.hpp"
#include "kernels/cuda/launch.hpp"
#include "kernels/cuda/objective.hpp"

namespace nearflow::cuda {
namespace {

class CudaBackend : public Backend {
 public:
  CudaBackend(int gpu, Executor executor) : device_(gpu), executor_(std::move(executor)) {}

  std::string name() const override { return "cuda"; }
  std::string variant() const override { return device_.name(); }

  std::string libraries() const override { return device_.libraries(); }
  void join(const Team& team) override {
    device_.begin();
    device_.join(team);
  }

  std::unique_ptr<Objective> objective(const NetworkShape& shape, const LossSpec& spec,
                                       const Points& data, const Team& team) override {
    return make_objective(device_, shape, spec, data, team);
  }

  Points rollout(const Network& network, const Points& starts, const RolloutSpec& spec) override
      try {
    begin();
    DeviceSolver solver(device_, network.shape,
                        {{},
                         0,
                         spec.samples,
                         spec.interval,
                         spec.tolerances,
                         static_cast<float>(spec.escape_radius)});
    solver.load(network);
    device_.upload(as_floats(starts.values), solver.starts);
    solver.solve(static_cast<int>(starts.size()), false);
    const std::span<const float> states =
        device_.download(solver.samples, starts.values.size() * spec.samples);
    return {starts.dimension, {states.begin(), states.end()}};
  } catch (const MissingLibrary&) {
    // Scoring meets shapes that no job announces, such as that of a user's own network.
    return make_cpu_backend(executor_)->rollout(network, starts, spec);
  }

  double kernel_sum(const MmdKernel& kernel, const Points& x, const Points& y) override {
    begin();
    return sum_pairs(kernel, x, device_.upload(as_floats(y.values), y_), y.size());
  }

  double kernel_sum(const MmdKernel& kernel, const Points& x) override {
    begin();
    return sum_pairs(kernel, x, nullptr, x.size());
  }

 private:
  void begin() {
    executor_.check_interrupt();
    device_.begin();
  }

  /// A null `y` is x itself.
  double sum_pairs(const MmdKernel& kernel, const Points& x, const float* y, std::size_t y_count) {
    PairArguments pairs = pair_arguments(kernel, x.dimension);
    pairs.sets = pairs.y_sets = 1;
    pairs.rows = pairs.x_count = static_cast<int>(x.size());
    pairs.y_count = static_cast<int>(y_count);
    pairs.x = device_.upload(as_floats(x.values), x_);
    pairs.y = y != nullptr ? y : pairs.x;
    pairs.weight = 1;
    pairs.diagonal = y != nullptr ? 1 : 0;
    pairs.values = device_.zeros(x.size(), sums_);
    check(launch(pairs, device_.stream()), "starting the pair sums");
    const std::span<const double> sums = device_.download(sums_, x.size());
    return std::accumulate(sums.begin(), sums.end(), 0.0);
  }

  Device device_;
  Executor executor_;
  DeviceArray<float> x_;
  DeviceArray<float> y_;
  DeviceArray<double> sums_;
};

}  // namespace

std::unique_ptr<Backend> make_backend(int gpu, const Executor& executor) {
  return std::make_unique<CudaBackend>(gpu, executor);
}

}  // namespace nearflow::cuda
