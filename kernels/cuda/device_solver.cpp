// The host's side of a solve on the GPU.
#include "kernels/cuda/device_solver.hpp"

#include <algorithm>

#include "kernels/cuda/launch.hpp"

namespace nearflow::cuda {

DeviceSolver::DeviceSolver(Device& device, const NetworkShape& shape, Problem problem)
    : device_(device), shape_(shape) {
  const bool is_ring = shape.radius > 0;
  Net& net = problem.net = {shape.inputs(0),
                            shape.width <= kNarrowWidth && !is_ring ? kNarrowWidth : kUsualWidth,
                            shape.depth,
                            static_cast<float>(linear_part(shape.activation)),
                            static_cast<float>(cubic_part(shape.activation)),
                            shape.activation != Activation::kTanh,
                            nullptr};
  if (is_ring) {
    problem.sites = shape.sites();
    problem.components = shape.components;
  }
  if (problem.only_evaluates) problem.tolerances.max_steps = 0;
  problem.place_solver(device.shared_bytes());
  if (shape.width > kUsualWidth || shape.depth > kMostFusedDepth ||
      net.ends() > (is_ring ? kMostRingColumns : kFusedColumns) ||
      problem.shared_bytes() > device.shared_bytes()) {
    net.width = padded(std::max(shape.width, net.dimension));
    wide_.emplace(device);
  }
  arguments_.problem = problem;
  packed_.resize(net.size());
}

template <class Visit>
void DeviceSolver::for_each_parameter(const Visit& visit) const {
  const Net& net = arguments_.problem.net;
  for (int layer = 0; layer < shape_.layers(); ++layer) {
    const int inputs = shape_.inputs(layer);
    for (int out = 0; out < shape_.outputs(layer); ++out) {
      for (int in = 0; in < inputs; ++in)
        visit(shape_.weight_offset(layer) + out * inputs + in,
              net.offset(layer) + (layer == 0 ? in * net.stride() + out : out * net.stride() + in));
      visit(shape_.bias_offset(layer) + out, net.bias(layer) + out);
    }
  }
}

void DeviceSolver::load(const Network& network) {
  for_each_parameter(
      [&](int flat, int own) { packed_[own] = static_cast<float>(network.parameters[flat]); });
  arguments_.problem.net.weights = device_.upload(packed_, weights_);
}

std::vector<double> DeviceSolver::unpack(std::span<const float> packed) const {
  std::vector<double> gradient(shape_.parameter_count());
  for_each_parameter([&](int flat, int own) { gradient[flat] = packed[own]; });
  return gradient;
}

int DeviceSolver::blocks() const {
  return std::min(divide_up(arguments_.count, arguments_.problem.tile_samples()),
                  device_.most_blocks());
}

void DeviceSolver::solve(int count, bool taped) {
  const Problem& problem = arguments_.problem;
  const std::size_t floats = std::size_t(count) * problem.state_size();
  arguments_.count = count;
  arguments_.starts = starts.data();
  arguments_.samples = samples.at_least(floats * problem.times);
  arguments_.tape = {
      taped ? ends_.at_least(std::size_t(count) * problem.tolerances.max_steps) : nullptr,
      taped ? states_.at_least(floats * problem.taped_points()) : nullptr,
      lengths_.at_least(count)};
  if (wide_) return wide_->solve(arguments_);
  if (!problem.shares_solver)
    arguments_.solver_work = work_.at_least(std::size_t(blocks()) * problem.solver_work());
  check(launch(FusedKernel::kSolve, blocks(), arguments_, device_.stream()), "starting the solver");
}

void DeviceSolver::back_propagate(float* start_adjoints) {
  const int size = arguments_.problem.net.size();
  arguments_.start_adjoints = start_adjoints;
  if (wide_) return wide_->pull_back(arguments_, gradient_.data());
  arguments_.gradients = device_.zeros(std::size_t(blocks()) * size, gradients_);
  check(launch(FusedKernel::kPullBack, blocks(), arguments_, device_.stream()),
        "starting the adjoint");
  check(launch(SumArguments{blocks(), size, arguments_.gradients, gradient_.data(), true},
               device_.stream()),
        "adding up the gradient");
}

std::span<const float> DeviceSolver::fetch_gradient(const Team& team) {
  const int size = arguments_.problem.net.size();
  device_.add_over_team(gradient_.data(), size, team, false);
  return device_.fetch(gradient_.data(), size);
}

}  // namespace nearflow::cuda
