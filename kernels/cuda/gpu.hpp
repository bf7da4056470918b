// The CUDA back end, without any CUDA header. A build without a toolkit has these functions too.
#pragma once

#include <string>
#include <vector>

#include "kernels/backend.hpp"

namespace nearflow::cuda {

struct Inventory {
  std::vector<std::string> gpus;
  std::string why_none;
  std::string cuda_version;  ///< Empty if the build has none.
  std::string nccl_version;
};

Inventory take_inventory();

// These throw DeviceError.
std::unique_ptr<Backend> make_backend(int gpu, const Executor& executor);
/// The tiles of a batch that the fused kernels work on at once.
int most_blocks(int gpu);

}  // namespace nearflow::cuda
