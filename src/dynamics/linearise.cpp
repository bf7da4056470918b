#include "dynamics/linearise.hpp"

#include <algorithm>

namespace nearflow {
namespace {

Linearisation evaluate_all(const VectorField& field, const Points& states, int tangents,
                           const Executor& executor) {
  constexpr int kPointsPerTask = 16 * kBlock;
  const int d = field.dimension();
  const int count = static_cast<int>(states.size());
  Linearisation result{Points::zeros(count, d),
                       std::vector<double>(states.values.size() * tangents)};
  executor.for_each(divide_up(count, kPointsPerTask), [&](int task) {
    executor.check_interrupt();
    std::vector<double> in(std::size_t(tangents + 1) * d * kBlock);
    std::vector<double> out(in.size());
    if (tangents > 0) set_unit_tangents(d, in.data());
    const int end = std::min(count, (task + 1) * kPointsPerTask);
    for (int first = task * kPointsPerTask; first < end; first += kBlock) {
      const Range lanes{first, std::min(kBlock, end - first)};
      load_block(states, lanes, in.data());
      field.evaluate(in.data(), out.data(), tangents, lanes.count);
      for (int lane = 0; lane < lanes.count; ++lane) {
        for (int o = 0; o < d; ++o) {
          const std::size_t row = std::size_t(first + lane) * d + o;
          result.velocities.values[row] = out[o * kBlock + lane];
          for (int t = 0; t < tangents; ++t)
            result.jacobians[row * d + t] = out[((t + 1) * d + o) * kBlock + lane];
        }
      }
    }
  });
  return result;
}

}  // namespace

Linearisation linearise(const VectorField& field, const Points& states, const Executor& executor) {
  return evaluate_all(field, states, field.dimension(), executor);
}

Points velocities(const VectorField& field, const Points& states) {
  return evaluate_all(field, states, 0, Executor()).velocities;
}

void load_block(const Points& points, Range lanes, double* block) {
  for (int lane = 0; lane < lanes.count; ++lane) {
    for (int c = 0; c < points.dimension; ++c)
      block[c * kBlock + lane] = points[lanes.first + lane][c];
  }
}

void set_unit_tangents(int dimension, double* block) {
  for (int t = 0; t < dimension; ++t) {
    for (int c = 0; c < dimension; ++c) {
      std::fill_n(block + ((t + 1) * dimension + c) * kBlock, kBlock, t == c ? 1.0 : 0.0);
    }
  }
}

}  // namespace nearflow
