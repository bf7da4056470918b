// What the host hands to each kernel. Device code includes this, so it holds plain data only.
#pragma once

#include "kernels/tsit5.hpp"

namespace nearflow::cuda {

inline constexpr int kWarp = 32;
inline constexpr int kMostWarps = 8;
inline constexpr int kMostThreads = kMostWarps * kWarp;

/// One layer's weights, each row followed by its bias. Rows are an odd number of floats apart, so
/// a warp meets no bank conflict whether it reads along them or across.
struct Layer {
  int inputs;
  int outputs;
  int stride;
  int offset;
  /// In a gradient row: the layer's inputs, a one for the bias, and then its outputs' adjoints.
  int row_offset;
};

struct Net {
  int dimension;
  int width;
  int depth;
  const float* weights;
  /// Each layer transposed, so that a forward pass from global memory is coalesced. Null where the
  /// weights fit shared memory.
  const float* transposed;

  NEARFLOW_PORTABLE Layer layer(int index) const {
    const int inputs = index == 0 ? dimension : width;
    const int outputs = index == depth ? dimension : width;
    const int before =
        index == 0 ? 0 : width * (((dimension + 1) | 1) + (index - 1) * ((width + 1) | 1));
    const int row_before = index == 0 ? 0 : dimension + 1 + width + (index - 1) * (2 * width + 1);
    return {inputs, outputs, (inputs + 1) | 1, before, row_before};
  }
  NEARFLOW_PORTABLE int size() const {
    return layer(depth).offset + dimension * layer(depth).stride;
  }
  NEARFLOW_PORTABLE int row_size() const { return layer(depth).row_offset + width + 1 + dimension; }
  /// The length of a vector that can hold any layer's inputs or outputs.
  NEARFLOW_PORTABLE int span() const { return width > dimension ? width : dimension; }
};

/// A sample is solved by a crew: one warp or, where it has perturbations to share out, a block.
struct Problem {
  Net net;
  int neighbors;
  int times;  ///< Sample times.
  double interval;
  Tolerances tolerances;
  float norm_limit;  ///< Of a perturbation or, where there are none, of the state.
  /// The crews' work space, where it does not fit shared memory.
  float* global_work;

  NEARFLOW_PORTABLE int crew_warps() const {
    return neighbors < 1 ? 1 : (neighbors < kMostWarps ? neighbors : kMostWarps);
  }
  NEARFLOW_PORTABLE int block_crews() const { return neighbors > 0 ? 1 : kMostWarps; }
  NEARFLOW_PORTABLE int state_size() const { return net.dimension * (neighbors + 1); }
  /// The centre's activations with three derivatives, and each warp's own vectors.
  NEARFLOW_PORTABLE int centre_work() const { return 4 * net.depth * net.width; }
  NEARFLOW_PORTABLE int warp_work() const {
    return (neighbors > 0 ? 3 * net.depth * net.width : 0) + 4 * net.span();
  }
  NEARFLOW_PORTABLE int crew_work() const {
    return (2 * tsit5::kStages + 1) * state_size() + centre_work() +
           crew_warps() * (warp_work() + 1);
  }
  NEARFLOW_PORTABLE int block_work() const { return block_crews() * crew_work(); }
  /// The gradient rows of one evaluation: the centre, and two orders of each perturbation.
  NEARFLOW_PORTABLE int rows_per_stage() const { return 1 + 2 * neighbors; }
};

/// The accepted steps: [sample][max_steps], with the state at each one's start.
struct Tape {
  double* ends;
  float* states;
  int* lengths;  ///< -1 where the solve was given up.
};

struct SolveArguments {
  Problem problem;
  int count;
  const float* starts;  ///< [sample][state]
  float* samples;       ///< [sample][time][state]; NaN from where a solve was given up
  Tape tape;            ///< Only `lengths` is needed.
};

/// Takes each of some samples back through one step.
struct PullBackArguments {
  Problem problem;
  int count;
  const int* order;  ///< Which samples.
  int steps_back;    ///< 0 for a sample's last step.
  const float* sample_adjoints;
  float* carries;  ///< [sample][state]: the adjoint that a step hands to the one before it.
  Tape tape;
  float* rows;  ///< [count][stage][rows_per_stage][row_size]
};

/// Clouds for the pair sums: [sample][time][neighbor] with neighbours, and otherwise [time][whole
/// batch].
struct BatchArguments {
  int dimension;
  int neighbors;
  int times;
  int batch;  ///< The whole batch's size.
  int first;  ///< This rank's share of it.
  int count;
  const float* data;
  const unsigned* centres;
  const unsigned* neighbor_indices;
  const float* given_starts;  ///< May be null.
  float* starts;
  float* samples;
  float* misses;       ///< [sample][time]: squared.
  float* moved;        ///< The model's clouds. May be null.
  float* targets;      ///< The data's. Without neighbours they begin at step 0.
  const float* pulls;  ///< The loss's derivative in `moved`. May be null.
};

/// For each set, and each of some rows of x, adds `weight` times a sum over all points of y.
struct PairArguments {
  int dimension;
  int sets;
  int first_row;
  int rows;
  int x_count;
  int y_count;
  long y_set_stride;
  const float* x;
  const float* y;  ///< May be x itself, and then a point is not paired with itself.
  double weight;
  double* values;  ///< [set][x_count]: of the kernel. Null where `pulls` is wanted.
  float* pulls;    ///< Like x: of the kernel's gradient in x.
  float denominator[4];
  float value[4];
  float slope[6];
};

}  // namespace nearflow::cuda
