// A field's values and Jacobians at many points.
#include "dynamics/linearise.hpp"

#include <algorithm>

namespace nearflow {
namespace {

Linearisation evaluate_all(const VectorField& field, const Points& states, int tangents,
                           const Executor& executor) {
  const int d = field.dimension();
  const int count = static_cast<int>(states.size());
  Linearisation result{Points::zeros(count, d),
                       std::vector<double>(states.values.size() * tangents)};
  const bool whole = field.takes_whole_batches();
  const int in_task = whole ? std::max(1, count) : 16 * kBlock;
  const int in_call = whole ? in_task : kBlock;
  const std::size_t size = std::size_t(tangents + 1) * d * kBlock;
  executor.for_each(divide_up(count, in_task), [&](int task) {
    executor.check_interrupt();
    std::vector<double> in(size * divide_up(in_call, kBlock));
    std::vector<double> out(in.size());
    for (std::size_t at = 0; at < in.size() && tangents > 0; at += size)
      set_unit_tangents(d, &in[at]);
    const int end = std::min(count, (task + 1) * in_task);
    std::vector<BlockCall> calls;
    for (int point = task * in_task; point < end; calls.clear()) {
      for (int first = point; first < std::min(end, point + in_call); first += kBlock) {
        const std::size_t at = calls.size() * size;
        calls.push_back({&in[at], &out[at], std::min(kBlock, end - first)});
        load_block(states, {first, calls.back().lanes}, &in[at]);
      }
      field.evaluate_together(calls, tangents);
      for (const BlockCall& call : calls) {
        for (int lane = 0; lane < call.lanes; ++lane, ++point) {
          for (int o = 0; o < d; ++o) {
            const std::size_t row = std::size_t(point) * d + o;
            result.velocities.values[row] = call.out[o * kBlock + lane];
            for (int t = 0; t < tangents; ++t)
              result.jacobians[row * d + t] = call.out[((t + 1) * d + o) * kBlock + lane];
          }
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
