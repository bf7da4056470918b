// A tile is a few samples that are solved together and stay in cache from the forward pass to the
// backward one. Its arrays are [component][lane], one lane a sample.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "core/executor.hpp"
#include "kernels/backend.hpp"
#include "kernels/cpu/packed_network.hpp"

namespace nearflow::cpu {

/// The lanes of a tile of neighbourhoods, and of a tile of plain samples. The wider one keeps the
/// matrix products full while quick samples leave it.
inline constexpr int kTile = 16;
inline constexpr int kWideTile = 48;

constexpr int tile_lanes(const NetworkShape& shape, int neighbors) {
  return neighbors > 0 || shape.radius > 0 ? kTile : kWideTile;
}

/// Of plain samples. A ring's sites fill the matrix products by themselves.
inline int samples_in_tile(const NetworkShape& shape) {
  constexpr int kSitesInTile = 5 * kWideTile;
  return shape.radius > 0 ? std::clamp(kSitesInTile / shape.sites(), 1, kTile) : kWideTile;
}

/// Few samples are cut into narrower tiles, so that there is work for several threads.
inline int count_tiles(const NetworkShape& shape, int samples, int neighbors) {
  if (shape.radius > 0) return divide_up(samples, samples_in_tile(shape));
  return std::max(divide_up(samples, tile_lanes(shape, neighbors)),
                  std::min(16, divide_up(samples, kTile)));
}

/// What an evaluation of a field keeps for its backward pass: arrays with a row for each sample.
struct Memo {
  float* data;
  int capacity;

  /// The array that starts `offset` floats into a sample's share.
  float* at(int offset) const { return data + std::ptrdiff_t{capacity} * offset; }
};

/// A right-hand side on a tile, with its adjoint. A state is a centre and its perturbations.
class TileField {
 public:
  virtual ~TileField() = default;

  /// The floats that a sample has in each array of a memo.
  virtual std::vector<int> memo_arrays() const = 0;
  /// With `remember`, the memo serves a later backward pass; without, it is scratch space.
  virtual void forward(const float* state, float* slope, int count, Memo memo, bool remember) = 0;
  /// Writes the state's adjoint, and adds the parameters' to `gradient`, in the packed layout.
  virtual void backward(const float* state, const float* slope_adjoint, float* state_adjoint,
                        int count, Memo memo, float* gradient) = 0;
};

struct TileProblem {
  int neighbors = 0;
  int samples = 1;
  double interval = 0;
  Tolerances tolerances;
  /// The largest norm of a perturbation or, where there are none, of the state.
  double norm_limit = 0;
  /// A smaller tape and a slower backward pass, with the same results. Not for neighbourhoods.
  bool lean = false;
  /// In place of a solve, the one sample is the field at the start.
  bool only_evaluates = false;
};

/// Adaptive Tsit5 on a tile, each sample with its own step, and the adjoint of its accepted steps.
class TileSolver {
 public:
  virtual ~TileSolver() = default;

  /// Solves the first `count` samples of `start` into `samples` and `reached`.
  virtual void solve(int count, bool remember, const Executor& executor) = 0;
  /// After a remembered solve, carries `samples`, now overwritten by their adjoints, back to the
  /// parameters and to `start`. Samples that did not reach the end are left out.
  virtual void back_propagate(float* gradient) = 0;
  /// Of all samples in the last remembered solve.
  virtual int accepted_steps() const = 0;
  /// The memory that the solver holds for remembered solves.
  virtual std::size_t tape_floats() const = 0;

  Buffer<float> start;
  Buffer<float> samples;        ///< [sample time][component][lane]
  int reached[kWideTile] = {};  ///< How many sample times each lane got to.
};

/// Both keep a reference to `network`.
std::unique_ptr<TileField> make_tile_field(const PackedNetwork<float>& network,
                                           const TileProblem& problem);
std::unique_ptr<TileSolver> make_tile_solver(const PackedNetwork<float>& network,
                                             const TileProblem& problem);

/// Floats that `project` may read past the end of a memo.
inline int memo_slack(const PackedLayout& layout) { return kTile * layout.width; }

}  // namespace nearflow::cpu
