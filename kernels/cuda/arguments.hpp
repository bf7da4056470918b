// What the host hands to each kernel. Device code includes this, so it holds plain data only.
#pragma once

#include "kernels/tsit5.hpp"

namespace nearflow::cuda {

inline constexpr int kWarp = 32;
/// A fused kernel keeps a network in shared memory, and its gradient in registers. So it is limited
/// in depth, and in the columns of its first and last layer. A ring's window may have more.
inline constexpr int kMostFusedDepth = 3, kFusedColumns = 8, kMostRingColumns = 16;
inline constexpr int kPlainTile = 16;
/// Of the kernels that run between cuBLAS's products.
inline constexpr int kWideThreads = 128;
/// Two blocks of this size fit on a multiprocessor of a V100.
inline constexpr int kSharedBytesOfHalf = 48 << 10;

NEARFLOW_PORTABLE constexpr int padded(int count) { return (count + 3) / 4 * 4; }

/// The parameters, and their gradient, are rows of hidden units. The first layer has a row for each
/// input and then its bias. An inner one has a row for each output and then its bias. So has the
/// last. Padding is zero.
struct Net {
  int dimension;
  int width;  ///< Padded, and no less than the dimension.
  int depth;
  float linear, cubic;  ///< See Activation.
  bool is_gated;
  const float* weights;

  /// Four floats more keep the same place in neighbouring rows on different banks.
  NEARFLOW_PORTABLE int stride() const { return width + 4; }
  /// The rows of the first and of the last layer.
  NEARFLOW_PORTABLE int ends() const { return padded(dimension + 1); }
  /// Between the rows of a tile's inputs or outputs.
  NEARFLOW_PORTABLE int columns() const { return ends() < kFusedColumns ? kFusedColumns : ends(); }
  NEARFLOW_PORTABLE int offset(int layer) const {
    return layer == 0 ? 0 : (ends() + (layer - 1) * (width + 1)) * stride();
  }
  NEARFLOW_PORTABLE int bias(int layer) const {
    return offset(layer) + (layer == 0 || layer == depth ? dimension : width) * stride();
  }
  NEARFLOW_PORTABLE int size() const { return offset(depth) + ends() * stride(); }
};

/// A block solves a tile: 16 plain samples, or one neighbourhood. The network sees a tile as rows.
/// A plain sample is one. A neighbourhood has its centre, first derivatives along some directions,
/// and second derivatives along pairs of those.
struct Problem {
  Net net;
  int neighbors;
  int times;  ///< Sample times.
  double interval;
  Tolerances tolerances;
  float norm_limit;  ///< Of a perturbation or, where there are none, of the state.
  /// Of a ring, which is a tile by itself with a row for each site. Zero for any other state.
  int sites = 0, components = 0;
  bool shares_solver = false;   ///< Otherwise the solver's arrays lie in global memory.
  bool only_evaluates = false;  ///< In place of a solve, the one sample is the field at the start.

  /// The directions are the axes, which gives the Jacobian and the Hessian. In many dimensions it
  /// is cheaper to push each perturbation through, paired with itself alone.
  NEARFLOW_PORTABLE bool pushes() const {
    const int d = net.dimension;
    return d >= kFusedColumns && d * (d + 3) / 2 > 2 * neighbors;
  }
  NEARFLOW_PORTABLE int directions() const { return pushes() ? neighbors : net.dimension; }
  NEARFLOW_PORTABLE int used_rows() const {
    return 1 + directions() + (pushes() ? neighbors : directions() * (directions() + 1) / 2);
  }
  NEARFLOW_PORTABLE int rows() const {
    if (sites > 0) return (sites + kPlainTile - 1) / kPlainTile * kPlainTile;
    return neighbors > 0 ? padded(used_rows()) : kPlainTile;
  }
  /// Those that go through a fused network at once. A ring takes several passes.
  NEARFLOW_PORTABLE int rows_of_pass() const { return neighbors > 0 ? rows() : kPlainTile; }
  NEARFLOW_PORTABLE int passes() const { return sites > 0 ? rows() / kPlainTile : 1; }
  NEARFLOW_PORTABLE int tile_samples() const { return neighbors > 0 || sites > 0 ? 1 : kPlainTile; }
  NEARFLOW_PORTABLE int dimension() const { return sites > 0 ? sites * components : net.dimension; }
  NEARFLOW_PORTABLE int state_size() const { return dimension() * (neighbors + 1); }
  /// A tile's floats for the solver: the stages, and three arrays more.
  NEARFLOW_PORTABLE int solver_work() const {
    return (tsit5::kStages + 3) * tile_samples() * state_size();
  }
  /// The states at which a solve may evaluate the field in accepted steps.
  NEARFLOW_PORTABLE long taped_points() const {
    return (tsit5::kStages - 1L) * tolerances.max_steps + 1;
  }

  /// Of the field on the way back, where the longest solve has so many accepted steps.
  NEARFLOW_PORTABLE int evaluations(int steps) const {
    return steps > 0 || only_evaluates ? (tsit5::kStages - 1) * steps + 1 : 0;
  }

  // A fused kernel's shared memory, in floats, in the order in which it lies.
  NEARFLOW_PORTABLE int fused_threads() const { return 2 * net.width; }
  NEARFLOW_PORTABLE int fused_columns() const {
    return net.ends() > kFusedColumns ? kMostRingColumns : kFusedColumns;
  }
  NEARFLOW_PORTABLE int hidden_work() const {
    return (net.depth + 1) * rows_of_pass() * net.stride();
  }
  NEARFLOW_PORTABLE int outer_work() const {
    const int thin = rows() * fused_columns();
    return 2 * thin + (thin > 2 * fused_threads() ? thin : 2 * fused_threads());
  }
  NEARFLOW_PORTABLE int network_work() const { return net.size() + hidden_work() + outer_work(); }
  NEARFLOW_PORTABLE int shared_bytes() const {
    return 4 * (network_work() + (shares_solver ? solver_work() : 0));
  }
  /// Gives the solver shared memory, unless that would keep a second block off a multiprocessor
  /// or pass the GPU's limit.
  void place_solver(int most_bytes) {
    const int room = 4L * network_work() <= kSharedBytesOfHalf ? kSharedBytesOfHalf : most_bytes;
    shares_solver = 4L * (network_work() + solver_work()) <= room;
  }
};

/// The accepted steps of each sample.
struct Tape {
  double* ends;   ///< [sample][max_steps]
  float* states;  ///< [sample][taped_points][state]: a step's last stage is the next one's first.
  int* lengths;   ///< -1 where the solve was given up.
};

/// Where a sample stands between two evaluations of the field, on its way forward or back.
struct Progress {
  tsit5::Clock clock;
  float step, slope_norm;
  int stage;  ///< The one that is being evaluated. It is the same for a whole tile.
  int times, accepted, tried;
  bool is_active;
  bool is_at_start = false;  ///< On the way back.
};

struct SolveArguments {
  Problem problem;
  int count;
  const float* starts;  ///< [sample][state]
  /// [sample][time][state]; NaN from where a solve was given up. The way back reads their adjoints.
  float* samples;
  Tape tape;              ///< A solve needs only its `lengths`.
  float* solver_work;     ///< For each block, where it is not shared.
  float* gradients;       ///< For each block of a fused kernel, zeroed.
  float* start_adjoints;  ///< Like `starts`. May be null.
};

/// For a network that is too large to be fused. Its rows, tile after tile, are cuBLAS's matrices.
struct WideArguments {
  SolveArguments solve;
  int first_tile;
  int evaluation;  ///< How many have been done.
  float *inputs, *outputs, *adjoints;
  Progress* progress;  ///< For each sample of these tiles.
  int* running;        ///< Is set if any wants a further evaluation.
};

struct ActivateArguments {
  Problem problem;
  int layer;
  float* sums;    ///< The layer's products.
  float* hidden;  ///< Gets the activations, or has their adjoints, which then replace `sums`.
  bool backward;
};

/// sum[i] = parts[0][i] + parts[1][i] + ..., in that order.
struct SumArguments {
  int count, size;
  const float* parts;
  float* sum;
  bool adds = false;  ///< To what `sum` has.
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

/// Of a piecewise loss, on this rank's share of a batch.
struct PieceArguments {
  int dimension, count, times;
  int time;    ///< The interval of a forced rollout that is being solved.
  int width;   ///< Of the weak form's bump.
  float kept;  ///< The share of a miss that teacher forcing leaves.
  const float* data;
  const unsigned* centres;
  const float *bump, *bump_slope;
  float* starts;
  float* samples;
  float* misses;  ///< [sample][time][variable]
  const float* start_adjoints;
};

/// Between whole states, as [time][sample], and a batch's patches of them, as [time][patch].
struct PatchArguments {
  int dimension, batch, times;
  int count, size;
  const unsigned* patches;  ///< Each one's sample, and its first value.
  /// Sample i has the patches by_sample[by_sample[i]] to before by_sample[by_sample[i + 1]].
  const unsigned* by_sample;
  float* states;
  float* points;
};

/// For each set, and each of some rows of x, adds `weight` times a sum over all points of y.
struct PairArguments {
  int dimension;
  int sets;
  int first_row;
  int rows;
  int x_count;
  int y_count;
  int y_sets;  ///< They are taken in turn, again and again.
  const float* x;
  const float* y;
  double weight;
  float diagonal;  ///< A further factor for the pairs x_i, y_i.
  double* values;  ///< [set][x_count]: of the kernel. Null where `pulls` is wanted.
  float* pulls;    ///< Like x: of the kernel's gradient in x.
  float denominator[4];
  float value[4];
  float slope[6];
};

}  // namespace nearflow::cuda
