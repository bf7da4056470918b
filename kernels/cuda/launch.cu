#include "kernels/cuda/launch.hpp"

#include "kernels/cuda/losses.cuh"
#include "kernels/cuda/solver.cuh"

namespace nearflow::cuda {
namespace {

constexpr int kThreads = 128;
constexpr int kSharedBytesWithoutAsking = 48 << 10;

template <class Arguments>
cudaError_t start(void (*kernel)(Arguments), const Launch& shape, Arguments arguments) {
  // A rank's share of a small batch may be empty, and CUDA refuses an empty grid.
  if (shape.blocks == 0) return cudaSuccess;
  if (shape.shared_bytes > kSharedBytesWithoutAsking) {
    const cudaError_t status = cudaFuncSetAttribute(
        kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, shape.shared_bytes);
    if (status != cudaSuccess) return status;
  }
  void* pointers[] = {&arguments};
  return cudaLaunchKernel(kernel, dim3(shape.blocks), dim3(shape.threads), pointers,
                          shape.shared_bytes, shape.stream);
}

}  // namespace

cudaError_t launch(const Launch& shape, const SolveArguments& arguments) {
  return start(solve_samples, shape, arguments);
}

cudaError_t launch(const Launch& shape, const PullBackArguments& arguments) {
  return start(pull_back_step, shape, arguments);
}

cudaError_t launch(BatchKernel kernel, const BatchArguments& arguments, cudaStream_t stream) {
  const auto over = [&](void (*function)(BatchArguments), int items) {
    return start(function, {(items + kThreads - 1) / kThreads, kThreads, 0, stream}, arguments);
  };
  switch (kernel) {
    case BatchKernel::kGatherStarts:
      return over(gather_starts, arguments.count * (arguments.neighbors + 1));
    case BatchKernel::kGatherTargets:
      return over(gather_targets, arguments.batch * (arguments.times + 1));
    case BatchKernel::kCompareWithData:
      return over(compare_with_data, arguments.count * arguments.times);
    default:
      return over(write_adjoints, arguments.count * arguments.times);
  }
}

cudaError_t launch(const PairArguments& arguments, cudaStream_t stream) {
  // Small blocks, so that the 2048 rows of a batch still reach all of a V100's 80 multiprocessors.
  const int threads = arguments.rows <= kWarp ? kWarp : 2 * kWarp;
  const int blocks = arguments.sets * ((arguments.rows + threads - 1) / threads);
#define NEARFLOW_TRY(capacity)                                                                \
  if (arguments.dimension <= (capacity)) {                                                    \
    return start(                                                                             \
        arguments.values != nullptr ? sum_pairs<capacity, false> : sum_pairs<capacity, true>, \
        {blocks, threads, threads * (capacity) * static_cast<int>(sizeof(float)), stream},    \
        arguments);                                                                           \
  }
  NEARFLOW_PAIR_CAPACITIES(NEARFLOW_TRY)
#undef NEARFLOW_TRY
  return cudaErrorInvalidValue;
}

}  // namespace nearflow::cuda
