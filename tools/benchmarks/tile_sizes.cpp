// Prints the threads and the bytes of shared memory of a fused block, for the paper's shapes and
// the ring of jobs/lattices.toml.
#include <cstdio>
#include <initializer_list>

#include "kernels/cuda/arguments.hpp"

int main() {
  const auto print = [](int inputs, int neighbors, int sites) {
    nearflow::cuda::Problem problem{};
    problem.net = {inputs, 64, 2, 0, 0, true, nullptr};
    problem.neighbors = neighbors;
    problem.sites = sites;
    problem.components = 1;
    problem.place_solver(96 << 10);
    std::printf("%d %d %d %d %d\n", inputs, neighbors, sites, problem.fused_threads(),
                problem.shared_bytes());
  };
  for (const int dimension : {3, 4, 6}) {
    for (const int neighbors : {0, 8, 16, 32, 64}) print(dimension, neighbors, 0);
  }
  print(5, 0, 40);
}
