// Starts the CUDA kernels.
#include "kernels/cuda/launch.hpp"

#include <array>
#include <type_traits>

#include "kernels/cuda/fused.cuh"
#include "kernels/cuda/losses.cuh"
#include "kernels/cuda/pairs.cuh"
#include "kernels/cuda/pieces.cuh"
#include "kernels/cuda/wide.cuh"

namespace nearflow::cuda {
namespace {

constexpr int kThreads = 128;

struct Launch {
  int blocks;
  int threads;
  int shared_bytes;
  cudaStream_t stream;
};

template <class Arguments>
cudaError_t start(void (*kernel)(Arguments), const Launch& shape, Arguments arguments) {
  // A rank's share of a small batch may be empty, and CUDA refuses an empty grid.
  if (shape.blocks == 0) return cudaSuccess;
  void* pointers[] = {&arguments};
  return cudaLaunchKernel(kernel, dim3(shape.blocks), dim3(shape.threads), pointers,
                          shape.shared_bytes, shape.stream);
}

template <int kCapacity>
cudaError_t start_pairs(const PairArguments& arguments, cudaStream_t stream) {
  // Small blocks, so that the 2048 rows of a batch still reach all of a V100's 80 multiprocessors.
  const int threads = arguments.rows <= kWarp ? kWarp : 2 * kWarp;
  const int blocks = arguments.sets * ((arguments.rows + threads - 1) / threads);
  return start(
      arguments.values != nullptr ? sum_pairs<kCapacity, false> : sum_pairs<kCapacity, true>,
      {blocks, threads, threads * padded(kCapacity) * static_cast<int>(sizeof(float)), stream},
      arguments);
}

struct Fused {
  int width, columns;
  bool is_ring;
  void (*kernels[2])(SolveArguments);  ///< By FusedKernel.
};

template <int kWidth, int kColumns, class AnyCrew>
Fused fused() {
  return {kWidth,
          kColumns,
          std::is_same_v<AnyCrew, RingCrew>,
          {solve_tiles<kWidth, kColumns, AnyCrew>, pull_back_tiles<kWidth, kColumns, AnyCrew>}};
}

std::array<Fused, 4> all_fused() {
  return {fused<kNarrowWidth, kFusedColumns, Crew>(), fused<kUsualWidth, kFusedColumns, Crew>(),
          fused<kUsualWidth, kFusedColumns, RingCrew>(),
          fused<kUsualWidth, kMostRingColumns, RingCrew>()};
}

}  // namespace

cudaError_t allow_shared_bytes(int bytes) {
  for (const Fused& own : all_fused()) {
    for (const auto kernel : own.kernels) {
      const cudaError_t status =
          cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, bytes);
      if (status != cudaSuccess) return status;
    }
  }
  return cudaSuccess;
}

cudaError_t launch(FusedKernel kernel, int blocks, const SolveArguments& arguments,
                   cudaStream_t stream) {
  const Problem& problem = arguments.problem;
  for (const Fused& own : all_fused()) {
    if (own.width == problem.net.width && own.columns == problem.fused_columns() &&
        own.is_ring == (problem.sites > 0))
      return start(own.kernels[static_cast<int>(kernel)],
                   {blocks, problem.fused_threads(), problem.shared_bytes(), stream}, arguments);
  }
  return cudaErrorInvalidValue;
}

cudaError_t launch(WideKernel kernel, int tiles, const WideArguments& arguments,
                   cudaStream_t stream) {
  const bool is_ring = arguments.solve.problem.sites > 0;
  return start(
      kernel == WideKernel::kAdvance ? (is_ring ? advance_wide<RingCrew> : advance_wide<Crew>)
                                     : (is_ring ? pull_back_wide<RingCrew> : pull_back_wide<Crew>),
      {tiles, kWideThreads, 2 * kWideThreads * static_cast<int>(sizeof(float)), stream}, arguments);
}

cudaError_t launch(int tiles, const ActivateArguments& arguments, cudaStream_t stream) {
  return start(activate_wide, {tiles, kWideThreads, 0, stream}, arguments);
}

cudaError_t launch(const SumArguments& arguments, cudaStream_t stream) {
  return start(add_parts, {(arguments.size + kThreads - 1) / kThreads, kThreads, 0, stream},
               arguments);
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

cudaError_t launch(PieceKernel kernel, const PieceArguments& arguments, cudaStream_t stream) {
  const bool is_weak = arguments.width > 0;
  const int items =
      arguments.count * arguments.dimension * (is_weak ? arguments.times + arguments.width - 1 : 1);
  const std::array forced{force_starts, note_forced_misses, write_forced_adjoints};
  const std::array weak{gather_stretches, note_weak_misses, write_weak_adjoints};
  return start((is_weak ? weak : forced)[static_cast<int>(kernel)],
               {(items + kThreads - 1) / kThreads, kThreads, 0, stream}, arguments);
}

cudaError_t launch(PatchKernel kernel, const PatchArguments& arguments, cudaStream_t stream) {
  const bool cuts = kernel == PatchKernel::kCut;
  const int items =
      arguments.times * (cuts ? arguments.count : arguments.batch * arguments.dimension);
  return start(cuts ? cut_patches : add_patches,
               {(items + kThreads - 1) / kThreads, kThreads, 0, stream}, arguments);
}

cudaError_t launch(const PairArguments& arguments, cudaStream_t stream) {
  const int d = arguments.dimension;
  if (d <= 3) return start_pairs<3>(arguments, stream);
  if (d <= 4) return start_pairs<4>(arguments, stream);
  if (d <= 6) return start_pairs<6>(arguments, stream);
  if (d <= 16) return start_pairs<16>(arguments, stream);
  return d <= 40 ? start_pairs<40>(arguments, stream) : cudaErrorInvalidValue;
}

}  // namespace nearflow::cuda
