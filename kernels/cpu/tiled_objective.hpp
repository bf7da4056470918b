// What the CPU's losses share: a batch is cut into tiles, and the tiles into chunks.
#pragma once

#include "kernels/cpu/flush_denormals.hpp"
#include "kernels/cpu/pool.hpp"
#include "kernels/cpu/tile.hpp"

namespace nearflow::cpu {

struct Tile : Range {
  int index;
  float* gradient;  ///< That of its chunk, where one is being worked out.
};

template <class Workspace>
class TiledObjective : public Objective {
 public:
  TiledObjective(const NetworkShape& shape, LossSpec spec, const Points& data, const Team& team,
                 const Executor& executor)
      : spec_(std::move(spec)),
        dimension_(shape.dimension),
        lanes_(tile_lanes(shape, spec_.neighbors)),
        data_(data.values.begin(), data.values.end()),
        team_(team),
        executor_(executor),
        network_(shape),
        workspaces_([this] { return new_workspace(); }) {}

  void replace_data(const Points& data) override {
    data_.assign(data.values.begin(), data.values.end());
  }

 protected:
  virtual std::unique_ptr<Workspace> new_workspace() const = 0;
  virtual int tiles_of(int samples) const {
    return count_tiles(network_.layout.shape, samples, spec_.neighbors);
  }

  const float* point(std::size_t index) const { return &data_[index * dimension_]; }

  /// Calls visit(workspace, tile) for each tile of this member's share. With `sum`, the tiles add
  /// to their gradients, and it gets the whole team's total.
  template <class Visit>
  void for_each_tile(const Batch& batch, std::vector<double>* sum, const Visit& visit) {
    const Range share = team_.share(batch.size());
    const int tiles = tiles_of(share.count);
    const int chunks = std::min(tiles, kMaxChunks);
    const std::size_t size = sum != nullptr ? network_.layout.size() : 0;
    at_least(chunk_gradients_, chunks * size);
    float* total = chunk_gradients_.data();
    executor_.for_each(chunks, [&](int chunk) {
      const FlushDenormals flush;
      const Range mine = Range{0, tiles}.part(chunk, chunks);
      float* gradient = sum != nullptr ? total + chunk * size : nullptr;
      if (gradient != nullptr) std::fill_n(gradient, size, 0.0F);
      workspaces_.with_one([&](Workspace& work) {
        for (int tile = mine.first; tile < mine.end(); ++tile) {
          executor_.check_interrupt();
          visit(work, Tile{share.part(tile, tiles), tile, gradient});
        }
      });
    });
    if (sum == nullptr) return;
    for (int chunk = 1; chunk < chunks; ++chunk)
      std::transform(total, total + size, total + chunk * size, total, std::plus());
    sum->assign(network_.layout.shape.parameter_count(), 0);
    if (chunks > 0)
      network_.layout.for_each([&](int flat, int packed) { (*sum)[flat] = total[packed]; });
    team_.sum(*sum);
  }

  const LossSpec spec_;
  const int dimension_;
  const int lanes_;
  std::vector<float> data_;
  const Team& team_;
  const Executor& executor_;
  PackedNetwork<float> network_;

 private:
  /// Each has a gradient of its own. They are added in order, so the sum does not depend on the
  /// threads.
  static constexpr int kMaxChunks = 64;

  Pool<Workspace> workspaces_;
  Buffer<float> chunk_gradients_;
};

}  // namespace nearflow::cpu
