// The CPU back end.
#include "kernels/backend.hpp"

#include <cmath>
#include <numeric>

#include "kernels/cpu/flush_denormals.hpp"
#include "kernels/cpu/instruction_sets.hpp"
#include "kernels/cpu/objective.hpp"
#include "kernels/cpu/pairs.hpp"
#include "kernels/cpu/tile.hpp"

namespace nearflow::cpu {
namespace {

/// Points in the layout of the pair sums.
class OwnedCloud {
 public:
  explicit OwnedCloud(const Points& points)
      : view{nullptr, points.dimension, static_cast<int>(points.size()),
             cloud_stride(static_cast<int>(points.size()))},
        rows_(std::size_t(view.stride) * view.dimension) {
    for (int i = 0; i < view.count; ++i) {
      for (int c = 0; c < view.dimension; ++c) {
        rows_[std::size_t(c) * view.stride + i] = static_cast<float>(points[i][c]);
      }
    }
    view.data = rows_.data();
  }

  Cloud view;

 private:
  Buffer<float> rows_;
};

class CpuBackend : public Backend {
 public:
  explicit CpuBackend(Executor executor) : executor_(std::move(executor)) {}

  std::string name() const override { return "cpu"; }
  std::string variant() const override { return instruction_sets().front(); }

  std::unique_ptr<Objective> objective(const NetworkShape& shape, const LossSpec& spec,
                                       const Points& data, const Team& team) override {
    return (spec.is_piecewise() ? make_piecewise_objective : make_objective)(shape, spec, data,
                                                                             team, executor_);
  }

  Points rollout(const Network& network, const Points& starts, const RolloutSpec& spec) override {
    const PackedNetwork<float> packed(network);
    const TileProblem problem{0, spec.samples, spec.interval, spec.tolerances, spec.escape_radius};
    const int d = starts.dimension;
    const Range all{0, static_cast<int>(starts.size())};
    const int tiles = count_tiles(network.shape, all.count, 0);
    const int lanes = tile_lanes(network.shape, 0);
    Points states(d, std::vector<double>(starts.values.size() * spec.samples, std::nan("")));
    executor_.for_each(tiles, [&](int index) {
      const FlushDenormals flush;
      executor_.check_interrupt();
      const Range tile = all.part(index, tiles);
      const auto solver = make_tile_solver(packed, problem);
      for (int i = 0; i < tile.count; ++i) {
        for (int c = 0; c < d; ++c) {
          solver->start[c * lanes + i] = static_cast<float>(starts[tile.first + i][c]);
        }
      }
      solver->solve(tile.count, false, executor_);
      for (int i = 0; i < tile.count; ++i) {
        double* out = states[std::size_t(tile.first + i) * spec.samples].data();
        for (int at = 0; at < solver->reached[i] * d; ++at)
          out[at] = solver->samples[at * lanes + i];
      }
    });
    return states;
  }

  double kernel_sum(const MmdKernel& kernel, const Points& x, const Points& y) override {
    const RationalKernel rational(kernel);
    const OwnedCloud rows(x);
    const OwnedCloud columns(y);
    return sum_over_strips(rows.view, [&](Range strip) {
      return sum_across(rational, rows.view.part(strip), columns.view);
    });
  }

  double kernel_sum(const MmdKernel& kernel, const Points& x) override {
    const RationalKernel rational(kernel);
    const OwnedCloud rows(x);
    return sum_over_strips(rows.view, [&](Range strip) {
      const Cloud mine = rows.view.part(strip);
      return sum_within(rational, mine) +
             2 * sum_across(rational, mine, rows.view.part({0, strip.first}));
    });
  }

 private:
  template <class Sum>
  double sum_over_strips(Cloud cloud, const Sum& sum) const {
    constexpr int kStrip = 256;
    std::vector<double> sums(divide_up(cloud.count, kStrip));
    executor_.for_each(static_cast<int>(sums.size()), [&](int strip) {
      executor_.check_interrupt();
      sums[strip] = sum(Range{strip * kStrip, std::min(kStrip, cloud.count - strip * kStrip)});
    });
    return std::accumulate(sums.begin(), sums.end(), 0.0);
  }

  Executor executor_;
};

}  // namespace
}  // namespace nearflow::cpu

std::unique_ptr<nearflow::Backend> nearflow::make_cpu_backend(const Executor& executor) {
  return std::make_unique<cpu::CpuBackend>(executor);
}
