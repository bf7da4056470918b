// The host's side of a solve on the GPU.
#pragma once

#include "kernels/cuda/wide_network.hpp"
#include "kernels/network.hpp"

namespace nearflow::cuda {

/// Solves samples on the GPU, and carries their adjoints back to the parameters. With a network
/// that can be fused, nothing here waits for the GPU.
class DeviceSolver {
 public:
  /// It fills in the network of `problem`.
  DeviceSolver(Device& device, const NetworkShape& shape, Problem problem);

  void load(const Network& network);

  /// Solves the first `count` of `starts` into `samples`.
  void solve(int count, bool taped);
  /// Each sample's accepted steps, or -1 where its solve was given up. See Device::fetch.
  std::span<const int> fetch_lengths() { return device_.fetch(lengths_.data(), arguments_.count); }

  void clear_gradient() { device_.zeros(arguments_.problem.net.size(), gradient_); }
  /// After a taped solve, and with `samples` overwritten by their adjoints: adds to the gradient.
  void back_propagate(float* start_adjoints = nullptr);
  /// The whole team's, for `unpack`. See Device::fetch.
  std::span<const float> fetch_gradient(const Team& team);
  std::vector<double> unpack(std::span<const float> packed) const;

  DeviceArray<float> starts;
  DeviceArray<float> samples;

 private:
  /// Of a fused kernel. Each takes one tile after another.
  int blocks() const;
  /// Calls visit(index in Network::parameters, index on the GPU).
  template <class Visit>
  void for_each_parameter(const Visit& visit) const;

  Device& device_;
  const NetworkShape shape_;
  SolveArguments arguments_{};
  std::optional<WideNetwork> wide_;

  std::vector<float> packed_;
  DeviceArray<float> weights_, work_, states_, gradients_, gradient_;
  DeviceArray<double> ends_;
  DeviceArray<int> lengths_;
};

}  // namespace nearflow::cuda
