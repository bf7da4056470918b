#include "kernels/cuda/device_solver.hpp"

#include <algorithm>
#include <numeric>

namespace nearflow::cuda {
namespace {

/// Gradient rows are made and multiplied out in batches of about this size.
constexpr std::size_t kMostRowBytes = 256 << 20;

}  // namespace

DeviceSolver::DeviceSolver(Device& device, const NetworkShape& shape, Problem problem)
    : device_(device), shape_(shape), problem_(problem) {
  problem_.net = {shape.dimension, shape.width, shape.depth, nullptr, nullptr};
  const auto claim_shared = [&](long floats) {
    const bool fits = shared_bytes_ + floats * long{sizeof(float)} <= device.shared_bytes();
    if (fits) shared_bytes_ += static_cast<int>(floats * sizeof(float));
    return fits;
  };
  shared_work_ = claim_shared(problem_.block_work());
  shared_weights_ = claim_shared(problem_.net.size());
  staged_weights_.resize(std::size_t{shared_weights_ ? 1U : 2U} * problem_.net.size());
}

template <class Visit>
void DeviceSolver::for_each_parameter(const Visit& visit) const {
  for (int index = 0; index < shape_.layers(); ++index) {
    const Layer layer = problem_.net.layer(index);
    for (int out = 0; out < layer.outputs; ++out) {
      for (int in = 0; in < layer.inputs; ++in)
        visit(shape_.weight_offset(index) + out * layer.inputs + in, layer, out, in);
      visit(shape_.bias_offset(index) + out, layer, out, layer.inputs);
    }
  }
}

void DeviceSolver::load(const Network& network) {
  const int size = problem_.net.size();
  for_each_parameter([&](int flat, const Layer& layer, int out, int in) {
    const auto value = static_cast<float>(network.parameters[flat]);
    staged_weights_[layer.offset + out * layer.stride + in] = value;
    if (!shared_weights_) staged_weights_[size + layer.offset + in * layer.outputs + out] = value;
  });
  problem_.net.weights = device_.upload(staged_weights_, weights_);
  problem_.net.transposed = shared_weights_ ? nullptr : problem_.net.weights + size;
}

Launch DeviceSolver::plan(int count) {
  const int crews = problem_.block_crews();
  int blocks = divide_up(count, crews);
  if (!shared_work_) {
    blocks = std::min(blocks, 2 * device_.multiprocessors());
    problem_.global_work = work_.at_least(std::size_t(blocks) * problem_.block_work());
  }
  return {blocks, crews * problem_.crew_warps() * kWarp, shared_bytes_, device_.stream()};
}

void DeviceSolver::solve(int count, bool taped) {
  count_ = count;
  const std::size_t size = problem_.state_size();
  const std::size_t steps = std::size_t(count) * problem_.tolerances.max_steps;
  tape_ = {taped ? ends_.at_least(steps) : nullptr,
           taped ? states_.at_least(steps * size) : nullptr, lengths_.at_least(count)};
  const Launch shape = plan(count);
  check(launch(shape, SolveArguments{problem_, count, starts.data(),
                                     samples.at_least(size * count * problem_.times), tape_}),
        "starting the solver");
}

std::vector<double> DeviceSolver::back_propagate(const std::vector<int>& lengths,
                                                 const Team& team) {
  // With the longest solves first, those that have a step left to undo are always at the front.
  std::vector<int> order(count_);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](int a, int b) { return lengths[a] > lengths[b]; });
  device_.upload(order, order_);

  const int rows_per_step = tsit5::kStages * problem_.rows_per_stage();
  const std::size_t step_floats = std::size_t(rows_per_step) * problem_.net.row_size();
  const int most =
      std::min(count_, static_cast<int>(1 + kMostRowBytes / sizeof(float) / step_floats));
  rows_.at_least(most * step_floats);
  carries_.at_least(std::size_t(count_) * problem_.state_size());
  device_.zeros(problem_.net.size(), gradient_);
  for (int back = 0, active = count_; active > 0; ++back) {
    while (active > 0 && lengths[order[active - 1]] <= back) --active;
    for (int first = 0; first < active; first += most) {
      const int count = std::min(most, active - first);
      const Launch shape = plan(count);
      check(launch(shape, PullBackArguments{problem_, count, order_.data() + first, back,
                                            samples.data(), carries_.data(), tape_, rows_.data()}),
            "starting the adjoint");
      add_weight_gradients(count * rows_per_step);
    }
  }
  device_.all_reduce(gradient_.data(), problem_.net.size(), team);

  const std::vector<float> packed = device_.download(gradient_, problem_.net.size());
  std::vector<double> gradient(shape_.parameter_count());
  for_each_parameter([&](int flat, const Layer& layer, int out, int in) {
    gradient[flat] = packed[layer.offset + out * layer.stride + in];
  });
  return gradient;
}

void DeviceSolver::add_weight_gradients(int rows) const {
  const float one = 1;
  const int row_size = problem_.net.row_size();
  for (int index = 0; index < shape_.layers(); ++index) {
    // cuBLAS counts by columns, so to it each of our rows is a column: inputs x adjoints^T.
    const Layer layer = problem_.net.layer(index);
    const float* inputs = rows_.data() + layer.row_offset;
    check(cublasSgemm(device_.blas(), CUBLAS_OP_N, CUBLAS_OP_T, layer.inputs + 1, layer.outputs,
                      rows, &one, inputs, row_size, inputs + layer.inputs + 1, row_size, &one,
                      gradient_.data() + layer.offset, layer.stride),
          "a weight gradient");
  }
}

}  // namespace nearflow::cuda
