// Prints the threads and the bytes of shared memory of a fused block, for the paper's shapes.
#include <cstdio>
#include <initializer_list>

#include "kernels/cuda/arguments.hpp"

int main() {
  for (const int dimension : {3, 4, 6}) {
    for (const int neighbors : {0, 8, 16, 32, 64}) {
      nearflow::cuda::Problem problem{};
      problem.net = {dimension, 64, 2, 0, 0, true, nullptr};
      problem.neighbors = neighbors;
      std::printf("%d %d %d %d\n", dimension, neighbors, problem.fused_threads(),
                  problem.shared_bytes());
    }
  }
}
