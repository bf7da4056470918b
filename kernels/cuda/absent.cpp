// Stands in for the CUDA back end in a build without a toolkit.
#include "core/error.hpp"
#include "kernels/cuda/gpu.hpp"

namespace nearflow::cuda {

Inventory take_inventory() { return {{}, "this program was built without CUDA", "", ""}; }

std::unique_ptr<Backend> make_backend(int /*gpu*/, const Executor& /*executor*/) {
  throw DeviceError(take_inventory().why_none);
}

int most_blocks(int /*gpu*/) { throw DeviceError(take_inventory().why_none); }

}  // namespace nearflow::cuda
