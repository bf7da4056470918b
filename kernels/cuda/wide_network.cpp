// A network that is too wide for the fused kernels, by cuBLAS.
#include "kernels/cuda/wide_network.hpp"

#include <algorithm>

#include "kernels/cuda/launch.hpp"

namespace nearflow::cuda {
namespace {

constexpr std::size_t kMostLayerBytes = 256 << 20;

}  // namespace

void WideNetwork::for_each_part(const SolveArguments& arguments,
                                const std::function<void()>& work) {
  const Problem& problem = arguments.problem;
  const Net& net = problem.net;
  const std::size_t of_tile = std::size_t{2} * net.depth * problem.rows() * net.stride();
  const int all = divide_up(arguments.count, problem.tile_samples());
  const int most =
      static_cast<int>(std::min<std::size_t>(all, 1 + kMostLayerBytes / sizeof(float) / of_tile));
  const std::size_t thin = std::size_t(most) * problem.rows() * net.columns();
  layers_.at_least(most * of_tile);
  float* inputs = thin_.at_least(3 * thin);
  now_ = {arguments,
          0,
          0,
          inputs,
          inputs + thin,
          inputs + 2 * thin,
          progress_.at_least(std::size_t(most) * problem.tile_samples()),
          running_.at_least(1)};
  now_.solve.solver_work = solver_work_.at_least(std::size_t(most) * problem.solver_work());
  for (; now_.first_tile < all; now_.first_tile += most) {
    tiles_ = std::min(most, all - now_.first_tile);
    rows_ = tiles_ * problem.rows();
    now_.evaluation = 0;
    work();
  }
}

void WideNetwork::solve(const SolveArguments& arguments) {
  for_each_part(arguments, [&] {
    for (;; ++now_.evaluation) {
      check(launch(WideKernel::kAdvance, tiles_, now_, device_.stream()), "starting the solver");
      if (arguments.problem.only_evaluates && now_.evaluation == 1) return;
      // Two evaluations choose the first step.
      if (now_.evaluation > 2 && (now_.evaluation - 2) % (tsit5::kStages - 1) == 0 &&
          device_.download(running_, 1)[0] != now_.evaluation)
        return;
      forward();
    }
  });
}

void WideNetwork::pull_back(const SolveArguments& arguments, float* gradient) {
  const std::span<const int> lengths = device_.fetch(arguments.tape.lengths, arguments.count);
  device_.wait();
  const int steps = lengths.empty() ? 0 : std::ranges::max(lengths);
  for_each_part(arguments, [&] {
    // The last launch only takes the adjoints of the starts.
    for (;; ++now_.evaluation) {
      check(launch(WideKernel::kPullBack, tiles_, now_, device_.stream()), "starting the adjoint");
      if (now_.evaluation == arguments.problem.evaluations(steps)) return;
      forward();
      backward(gradient);
    }
  });
}

void WideNetwork::multiply(Matrix left, Matrix right, int rows, int inner, int columns, float* out,
                           int stride, bool adds) const {
  const float one = 1;
  const float kept = adds ? 1 : 0;
  const auto form = [](Matrix matrix) { return matrix.is_transposed ? CUBLAS_OP_T : CUBLAS_OP_N; };
  // cuBLAS counts by columns, so it sees each of them transposed.
  check(cublasSgemm(blas_, form(right), form(left), columns, rows, inner, &one, right.data,
                    right.stride, left.data, left.stride, &kept, out, stride),
        "a layer's product");
}

float* WideNetwork::sums(int layer) const {
  return layers_.data() + std::size_t{2} * layer * rows_ * now_.solve.problem.net.stride();
}

float* WideNetwork::hidden(int layer) const {
  return sums(layer) + std::size_t(rows_) * now_.solve.problem.net.stride();
}

void WideNetwork::activate(int layer, bool backward) const {
  // To an activation, a ring's rows are so many plain samples.
  Problem problem = now_.solve.problem;
  problem.sites = 0;
  check(launch(rows_ / problem.rows(), {problem, layer, sums(layer), hidden(layer), backward},
               device_.stream()),
        "starting an activation");
}

void WideNetwork::forward() const {
  const Net& net = now_.solve.problem.net;
  const int stride = net.stride();
  multiply({now_.inputs, net.columns()}, {net.weights, stride}, rows_, net.ends(), net.width,
           sums(0), stride);
  for (int layer = 1; layer <= net.depth; ++layer) {
    activate(layer - 1, false);
    const bool is_last = layer == net.depth;
    multiply({hidden(layer - 1), stride}, {net.weights + net.offset(layer), stride, true}, rows_,
             net.width, is_last ? net.dimension : net.width, is_last ? now_.outputs : sums(layer),
             is_last ? net.columns() : stride);
  }
}

void WideNetwork::backward(float* gradient) const {
  const Net& net = now_.solve.problem.net;
  const int stride = net.stride();
  const Matrix is_state{now_.inputs + net.dimension, net.columns(), true};
  for (int layer = net.depth; layer > 0; --layer) {
    const Matrix above =
        layer == net.depth ? Matrix{now_.adjoints, net.columns()} : Matrix{sums(layer), stride};
    const int outputs = layer == net.depth ? net.dimension : net.width;
    multiply({above.data, above.stride, true}, {hidden(layer - 1), stride}, outputs, rows_,
             net.width, gradient + net.offset(layer), stride, true);
    multiply(is_state, above, 1, rows_, outputs, gradient + net.bias(layer), stride, true);
    multiply(above, {net.weights + net.offset(layer), stride}, rows_, outputs, net.width,
             hidden(layer - 1), stride);
    activate(layer - 1, true);
  }
  multiply({now_.inputs, net.columns(), true}, {sums(0), stride}, net.dimension + 1, rows_,
           net.width, gradient, stride, true);
  multiply({sums(0), stride}, {net.weights, stride, true}, rows_, net.width, net.dimension,
           now_.adjoints, net.columns());
}

}  // namespace nearflow::cuda
