// A loss and its gradient on the CPU, tile by tile.
#include "kernels/cpu/objective.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "kernels/cpu/coupling.hpp"
#include "kernels/cpu/tiled_objective.hpp"

namespace nearflow::cpu {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// Coupled samples wait for each other between the forward and the backward pass. So many tiles
/// keep their tapes meanwhile, each of at most so many floats. The others are solved again.
constexpr int kMostKeptTapes = 64;
constexpr std::size_t kLongestKeptTape = 1 << 20;

struct Workspace {
  std::unique_ptr<TileSolver> solver;
  Buffer<float> moved;    ///< Neighbours as the model moves them: [neighbor][coordinate][lane]
  Buffer<float> targets;  ///< And as the data has them.
};

class CpuObjective : public TiledObjective<Workspace> {
 public:
  CpuObjective(const NetworkShape& shape, const LossSpec& spec, const Points& data,
               const Team& team, const Executor& executor)
      : TiledObjective(shape, spec, data, team, executor),
        point_floats_(dimension_ * lanes_),
        kernel_(spec_.kernel),
        coupling_(spec_, dimension_, team, executor) {}

  LossValue value(const Network& network, const Batch& batch) override {
    network_.load(network);
    LossValue loss{predict(batch, false), 0};
    if (spec_.couples_samples() && all_finite(loss.samples)) loss.coupling = coupling_.value();
    return loss;
  }

  LossGradient gradient(const Network& network, const Batch& batch) override {
    network_.load(network);
    LossGradient result{
        spec_.couples_samples() ? predict(batch, true) : std::vector<double>(batch.size()), {}};
    const bool coupled = spec_.couples_samples() && all_finite(result.samples);
    if (coupled) coupling_.differentiate();

    for_each_tile(batch, &result.sum, [&](Workspace& spare, Tile tile) {
      const bool kept = tile.index < kMostKeptTapes && kept_[tile.index];
      Workspace& work = kept ? *kept_[tile.index] : spare;
      if (!kept) {
        solve(work, batch, tile, true);
        subtract_targets(work, batch, tile, result.samples);
      }
      write_adjoints(work, batch, tile, coupled);
      work.solver->back_propagate(tile.gradient);
    });
    if (!spec_.couples_samples()) team_.sum(result.samples);
    return result;
  }

  void replace_data(const Points& data) override {
    TiledObjective::replace_data(data);
    coupling_.forget_data();
  }

 private:
  static bool all_finite(const std::vector<double>& losses) {
    return std::all_of(losses.begin(), losses.end(), [](double loss) { return loss < kInfinity; });
  }

  std::unique_ptr<Workspace> new_workspace() const override { return workspace(false); }
  std::unique_ptr<Workspace> workspace(bool lean) const {
    TileProblem problem{spec_.neighbors, spec_.horizon, spec_.dt, spec_.tolerances, spec_.guard};
    if (spec_.neighbors == 0) problem.norm_limit = kInfinity;
    problem.lean = lean;
    const Buffer<float> cloud(std::size_t(spec_.neighbors) * point_floats_);
    return std::make_unique<Workspace>(
        Workspace{make_tile_solver(network_, problem), cloud, cloud});
  }

  /// Each sample's loss. Leaves the predictions with `coupling_`, where that has weight.
  std::vector<double> predict(const Batch& batch, bool keep_tapes) {
    std::vector<double> losses(batch.size());
    if (spec_.couples_samples()) coupling_.begin(batch, data_);
    for_each_tile(batch, nullptr, [&](Workspace& spare, Tile tile) {
      const bool keep = keep_tapes && tile.index < kMostKeptTapes;
      if (keep && !kept_[tile.index]) kept_[tile.index] = workspace(true);
      Workspace& work = keep ? *kept_[tile.index] : spare;
      solve(work, batch, tile, keep);
      for (int time = 0; time < spec_.horizon && spec_.couples_samples(); ++time) {
        for (int c = 0; c < dimension_; ++c) {
          std::copy_n(sample(work, time) + c * lanes_, tile.count,
                      coupling_.predictions(time, c) + tile.first);
        }
      }
      subtract_targets(work, batch, tile, losses);
      for (int time = 0; time < spec_.horizon && spec_.neighbors > 0; ++time) {
        float mmd[kTile];
        tile_mmd(kernel_, neighbor_weights(), neighbor_clouds(work, batch, tile, time), mmd);
        for (int i = 0; i < tile.count; ++i) {
          double& loss = losses[tile.first + i];
          if (loss < kInfinity) loss += spec_.lambda_neighborhood * mmd[i] / spec_.horizon;
        }
      }
      if (keep && work.solver->tape_floats() > kLongestKeptTape) kept_[tile.index].reset();
    });
    team_.sum(losses);
    return losses;
  }

  float* sample(Workspace& work, int time) const {
    return &work.solver->samples[std::size_t(time) * (spec_.neighbors + 1) * point_floats_];
  }
  MmdWeights neighbor_weights() const {
    return {spec_.kernel, spec_.estimator, 1.0 * spec_.neighbors};
  }

  void solve(Workspace& work, const Batch& batch, Range tile, bool remember) const {
    const int d = dimension_;
    for (int i = tile.first; i < tile.end(); ++i) {
      float* start = &work.solver->start[i - tile.first];
      for (int c = 0; c < d; ++c) {
        start[c * lanes_] = batch.starts.empty() ? point(batch.centres[i])[c]
                                                 : static_cast<float>(batch.starts[i * d + c]);
      }
      for (int k = 0; k < spec_.neighbors; ++k) {
        const float* neighbor = point(batch.neighbors[i * spec_.neighbors + k]);
        for (int c = 0; c < d; ++c)
          start[((k + 1) * d + c) * lanes_] = neighbor[c] - start[c * lanes_];
      }
    }
    work.solver->solve(tile.count, remember, executor_);
  }

  /// Replaces each predicted centre by its miss, and writes the trajectory losses.
  void subtract_targets(Workspace& work, const Batch& batch, Range tile,
                        std::vector<double>& losses) const {
    for (int i = 0; i < tile.count; ++i) {
      const float* target = point(batch.centres[tile.first + i] + 1);
      float sum = 0;
      for (int time = 0; time < spec_.horizon; ++time) {
        float* centre = sample(work, time) + i;
        for (int c = 0; c < dimension_; ++c) {
          const float miss = centre[c * lanes_] -= *target++;
          sum += miss * miss;
        }
      }
      const bool solved = work.solver->reached[i] == spec_.horizon;
      losses[tile.first + i] = solved ? static_cast<double>(sum) / spec_.horizon : kInfinity;
    }
  }

  /// Both clouds are taken relative to the true centre, which the kernel does not notice.
  TileClouds neighbor_clouds(Workspace& work, const Batch& batch, Range tile, int time) const {
    const int d = dimension_;
    const float* miss = sample(work, time);
    for (int k = 0; k < spec_.neighbors; ++k) {
      const float* perturbation = miss + (k + 1) * point_floats_;
      std::transform(miss, miss + point_floats_, perturbation, &work.moved[k * point_floats_],
                     std::plus());
    }
    for (int i = tile.first; i < tile.end(); ++i) {
      const float* centre = point(batch.centres[i] + time + 1);
      float* target = &work.targets[i - tile.first];
      for (int k = 0; k < spec_.neighbors; ++k) {
        const float* neighbor = point(batch.neighbors[i * spec_.neighbors + k] + time + 1);
        for (int c = 0; c < d; ++c) target[(k * d + c) * lanes_] = neighbor[c] - centre[c];
      }
    }
    return {work.moved.data(), work.targets.data(), d, spec_.neighbors, tile.count};
  }

  /// Replaces misses and perturbations by the loss's derivatives in them.
  void write_adjoints(Workspace& work, const Batch& batch, Range tile, bool coupled) const {
    const float per_time = 1.0F / static_cast<float>(spec_.horizon);
    for (int time = 0; time < spec_.horizon; ++time) {
      float* centre = sample(work, time);
      if (spec_.neighbors > 0) {
        tile_mmd_gradient(kernel_, neighbor_weights(), neighbor_clouds(work, batch, tile, time),
                          static_cast<float>(spec_.lambda_neighborhood) * per_time,
                          centre + point_floats_);
      }
      for (int i = 0; i < point_floats_; ++i) centre[i] *= 2 * per_time;
      for (int k = 1; k <= spec_.neighbors; ++k) {
        std::transform(centre, centre + point_floats_, centre + k * point_floats_, centre,
                       std::plus());
      }
      for (int c = 0; c < dimension_ && coupled; ++c) {
        float* row = centre + c * lanes_;
        std::transform(row, row + tile.count, coupling_.adjoints(time, c) + tile.first, row,
                       std::plus());
      }
    }
  }

  const int point_floats_;
  const RationalKernel kernel_;
  Coupling coupling_;
  std::array<std::unique_ptr<Workspace>, kMostKeptTapes> kept_;
};

}  // namespace

std::unique_ptr<Objective> make_objective(const NetworkShape& shape, const LossSpec& spec,
                                          const Points& data, const Team& team,
                                          const Executor& executor) {
  return std::make_unique<CpuObjective>(shape, spec, data, team, executor);
}

}  // namespace nearflow::cpu
