#pragma once

#include "kernels/cuda/device.hpp"
#include "kernels/cuda/launch.hpp"
#include "kernels/network.hpp"

namespace nearflow::cuda {

/// Solves samples on the GPU, and carries their adjoints back to the parameters.
class DeviceSolver {
 public:
  /// Decides what goes into shared memory, and so fills in the rest of `problem`.
  DeviceSolver(Device& device, const NetworkShape& shape, Problem problem);

  void load(const Network& network);

  /// Solves the first `count` of `starts` into `samples`, in one launch.
  void solve(int count, bool taped);
  /// Each sample's accepted steps, or -1 where its solve was given up.
  std::vector<int> lengths() { return device_.download(lengths_, count_); }

  /// After a taped solve, and with `samples` overwritten by their adjoints: the whole team's
  /// gradient.
  std::vector<double> back_propagate(const std::vector<int>& lengths, const Team& team);

  DeviceArray<float> starts;
  DeviceArray<float> samples;

 private:
  /// The launch for `count` samples. It reserves global work space where that is needed.
  Launch plan(int count);
  void add_weight_gradients(int rows) const;
  /// Calls visit(index in Network::parameters, layer, output, input). A bias is the last input.
  template <class Visit>
  void for_each_parameter(const Visit& visit) const;

  Device& device_;
  const NetworkShape shape_;
  Problem problem_;
  int shared_bytes_ = 0;
  bool shared_weights_ = false;
  bool shared_work_ = false;
  int count_ = 0;
  Tape tape_{};

  std::vector<float> staged_weights_;
  DeviceArray<float> weights_;
  DeviceArray<float> work_;
  DeviceArray<double> ends_;
  DeviceArray<float> states_;
  DeviceArray<int> lengths_;
  DeviceArray<int> order_;
  DeviceArray<float> carries_;
  DeviceArray<float> rows_;
  DeviceArray<float> gradient_;
};

}  // namespace nearflow::cuda
