// Sums over the GPUs of a team, by NCCL.
#pragma once

#include "kernels/cuda/device.hpp"

struct ncclComm;

namespace nearflow::cuda {

/// The GPUs of a team, connected by NCCL. Every failure throws DeviceError.
class NcclTeam {
 public:
  /// Every member calls it. The device must outlive it.
  NcclTeam(Device& device, const Team& team);

  /// Sends known numbers through both kinds of sum.
  void test();
  /// Adds in the order of the ranks, unless any order gives the same bits.
  void add_up(float* values, std::size_t count, bool is_exact);
  /// A lost peer would hang the stream for ever, and only asking shows it.
  void check_peers() const;

  /// Of the library that is loaded.
  static std::string version();

 private:
  Device& device_;
  int rank_, size_;
  std::shared_ptr<ncclComm> communicator_;
  DeviceArray<float> parts_;
};

}  // namespace nearflow::cuda
