// The back-end suite on real GPUs. It is skipped where there are none.
#include "kernels/cuda/gpu.hpp"
#include "kernels/backend_suite.hpp"

namespace nearflow {
namespace {

std::unique_ptr<Backend> on_gpu(int rank) {
  const cuda::Inventory inventory = cuda::take_inventory();
  const bool possible =
      rank < std::ssize(inventory.gpus) && (rank == 0 || !inventory.nccl_version.empty());
  return possible ? cuda::make_backend(rank, Executor()) : nullptr;
}

INSTANTIATE_TEST_SUITE_P(Gpu, BackendSuite, testing::Values(Candidate{"cuda", on_gpu}),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace nearflow
