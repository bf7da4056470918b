// Starts the kernels. Each function returns the launch's status.
#pragma once

#include <cuda_runtime.h>

#include "kernels/cuda/arguments.hpp"

namespace nearflow::cuda {

/// The widths that the fused kernels are compiled for. A ring has only the usual one.
inline constexpr int kNarrowWidth = 32, kUsualWidth = 64;

/// Lets the fused kernels have this much shared memory on the current GPU.
cudaError_t allow_shared_bytes(int bytes);

enum class FusedKernel { kSolve, kPullBack };
cudaError_t launch(FusedKernel kernel, int blocks, const SolveArguments& arguments,
                   cudaStream_t stream);

enum class WideKernel { kAdvance, kPullBack };
cudaError_t launch(WideKernel kernel, int tiles, const WideArguments& arguments,
                   cudaStream_t stream);
cudaError_t launch(int tiles, const ActivateArguments& arguments, cudaStream_t stream);

enum class BatchKernel { kGatherStarts, kGatherTargets, kCompareWithData, kWriteAdjoints };
cudaError_t launch(BatchKernel kernel, const BatchArguments& arguments, cudaStream_t stream);

/// A piecewise loss has one of each, for the weak form and for forced rollouts.
enum class PieceKernel { kStarts, kMisses, kAdjoints };
cudaError_t launch(PieceKernel kernel, const PieceArguments& arguments, cudaStream_t stream);

enum class PatchKernel { kCut, kAddBack };
cudaError_t launch(PatchKernel kernel, const PatchArguments& arguments, cudaStream_t stream);

cudaError_t launch(const PairArguments& arguments, cudaStream_t stream);
cudaError_t launch(const SumArguments& arguments, cudaStream_t stream);

}  // namespace nearflow::cuda
