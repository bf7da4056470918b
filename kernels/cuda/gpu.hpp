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

/// Throws DeviceError.
std::unique_ptr<Backend> make_backend(int gpu, const Executor& executor);

}  // namespace nearflow::cuda
