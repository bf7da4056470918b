// Starts the kernels. Each function returns the launch's status.
#pragma once

#include <cuda_runtime.h>

#include "kernels/cuda/arguments.hpp"

namespace nearflow::cuda {

struct Launch {
  int blocks;
  int threads;
  int shared_bytes;
  cudaStream_t stream;
};

cudaError_t launch(const Launch& shape, const SolveArguments& arguments);
cudaError_t launch(const Launch& shape, const PullBackArguments& arguments);

enum class BatchKernel { kGatherStarts, kGatherTargets, kCompareWithData, kWriteAdjoints };
cudaError_t launch(BatchKernel kernel, const BatchArguments& arguments, cudaStream_t stream);

cudaError_t launch(const PairArguments& arguments, cudaStream_t stream);

}  // namespace nearflow::cuda
