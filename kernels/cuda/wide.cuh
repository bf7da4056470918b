// The kernels between cuBLAS's products, for networks that are too large to be fused. A block has
// one tile.
#pragma once

#include "kernels/cuda/ring_crew.cuh"
#include "kernels/cuda/solver.cuh"

namespace nearflow::cuda {

__device__ __forceinline__ Tile tile_of(const WideArguments& arguments) {
  const Problem& problem = arguments.solve.problem;
  const long block = blockIdx.x;
  const long first = block * problem.rows() * problem.net.columns();
  return {arguments.first_tile + static_cast<int>(block),
          kWideThreads,
          problem.net.columns(),
          arguments.inputs + first,
          arguments.outputs + first,
          arguments.adjoints + first,
          arguments.solve.solver_work + block * problem.solver_work(),
          shared_floats};
}

/// Runs `work` on this thread's copy of its sample's progress, and keeps that for the next launch.
template <class Work>
__device__ __forceinline__ void with_progress(const WideArguments& arguments, const Work& work) {
  const int samples = arguments.solve.problem.tile_samples();
  const int crew = kWideThreads / samples;
  Progress& kept = arguments.progress[blockIdx.x * samples + thread() / crew];
  Progress progress = arguments.evaluation > 0 ? kept : Progress{};
  work(progress);
  __syncthreads();
  if (thread() % crew == 0) kept = progress;
}

template <class AnyCrew>
__global__ void __launch_bounds__(kWideThreads, 1) advance_wide(const WideArguments arguments) {
  const Solver<AnyCrew> solver(arguments.solve, tile_of(arguments));
  with_progress(arguments, [&](Progress& progress) {
    if (arguments.evaluation == 0) {
      progress = solver.begin();
    } else if (progress.stage != Solver<AnyCrew>::kDone) {
      solver.advance(progress);
    }
    if (progress.stage != Solver<AnyCrew>::kDone && thread() == 0)
      *arguments.running = arguments.evaluation;
  });
}

template <class AnyCrew>
__global__ void __launch_bounds__(kWideThreads, 1) pull_back_wide(const WideArguments arguments) {
  const Adjoint<AnyCrew> adjoint(arguments.solve, tile_of(arguments));
  with_progress(arguments, [&](Progress& progress) {
    if (arguments.evaluation == 0) {
      progress = adjoint.begin();
    } else {
      adjoint.conclude(progress);
    }
    adjoint.prepare(progress, arguments.evaluation);
  });
}

__global__ void __launch_bounds__(kWideThreads) activate_wide(const ActivateArguments arguments) {
  const Problem& problem = arguments.problem;
  const long first = static_cast<long>(blockIdx.x) * problem.rows() * problem.net.stride();
  const HiddenLayer layer(problem, problem.net.weights, arguments.layer, arguments.sums + first,
                          kWideThreads);
  arguments.backward ? layer.pull_back(arguments.hidden + first)
                     : layer.activate(arguments.hidden + first);
}

}  // namespace nearflow::cuda
