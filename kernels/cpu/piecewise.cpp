// The weak form, and rollouts that go from one sample time to the next.
#include <cmath>

#include "kernels/cpu/objective.hpp"
#include "kernels/cpu/tiled_objective.hpp"

namespace nearflow::cpu {
namespace {

struct Pieces {
  std::vector<std::unique_ptr<TileSolver>> solvers;
  std::vector<float> velocities, states, misses;  ///< Of one variable along a stretch.
};

class Piecewise : public TiledObjective<Pieces> {
 public:
  using TiledObjective::TiledObjective;

  LossValue value(const Network& network, const Batch& batch) override {
    return {losses(network, batch, nullptr)};
  }

  LossGradient gradient(const Network& network, const Batch& batch) override {
    LossGradient result;
    result.samples = losses(network, batch, &result.sum);
    return result;
  }

 protected:
  /// Writes the tile's losses, and adds to its gradient if it has one.
  virtual void work_out(Pieces& work, const std::uint32_t* centres, Tile tile,
                        double* losses) const = 0;

  std::unique_ptr<Pieces> with_solvers(int count) const {
    TileProblem problem{0, 1, spec_.dt, spec_.tolerances, INFINITY};
    problem.only_evaluates = spec_.is_weak() || spec_.is_map;
    problem.lean = !problem.only_evaluates;
    auto work = std::make_unique<Pieces>();
    while (count-- > 0) work->solvers.push_back(make_tile_solver(network_, problem));
    return work;
  }

 private:
  std::vector<double> losses(const Network& network, const Batch& batch, std::vector<double>* sum) {
    network_.load(network);
    std::vector<double> all(batch.size());
    for_each_tile(batch, sum, [&](Pieces& work, Tile tile) {
      work_out(work, &batch.centres[tile.first], tile, &all[tile.first]);
    });
    team_.sum(all);
    return all;
  }
};

/// A solver for each interval. A prediction is kept as its miss.
class Forced : public Piecewise {
 public:
  using Piecewise::Piecewise;

 private:
  std::unique_ptr<Pieces> new_workspace() const override { return with_solvers(spec_.horizon); }

  void work_out(Pieces& work, const std::uint32_t* centres, Tile tile,
                double* losses) const override {
    const auto kept = static_cast<float>(1 - spec_.forcing);
    // Calls visit(sample, variable, place in a solver's arrays).
    const auto for_each_value = [&](const auto& visit) {
      for (int c = 0; c < dimension_; ++c) {
        for (int i = 0; i < tile.count; ++i) visit(i, c, c * lanes_ + i);
      }
    };
    for (int time = 0; time < spec_.horizon; ++time) {
      TileSolver& solver = *work.solvers[time];
      for_each_value([&](int i, int c, int at) {
        solver.start[at] = point(centres[i] + time)[c];
        if (time > 0 && std::isfinite(losses[i]))
          solver.start[at] += kept * work.solvers[time - 1]->samples[at];
      });
      solver.solve(tile.count, tile.gradient != nullptr, executor_);
      for_each_value([&](int i, int c, int at) {
        const double miss = solver.samples[at] -= point(centres[i] + time + 1)[c];
        losses[i] +=
            solver.reached[i] > 0 && std::isfinite(miss) ? miss * miss / spec_.horizon : INFINITY;
      });
    }
    const float weight = 2 / static_cast<float>(spec_.horizon);
    for (int time = spec_.horizon - 1; time >= 0 && tile.gradient != nullptr; --time) {
      TileSolver& solver = *work.solvers[time];
      for_each_value([&](int i, int /*c*/, int at) {
        solver.samples[at] *= weight;
        if (time + 1 < spec_.horizon)
          solver.samples[at] += kept * work.solvers[time + 1]->start[at];
        if (!std::isfinite(losses[i])) solver.reached[i] = 0;
      });
      solver.back_propagate(tile.gradient);
    }
  }
};

/// The rows of a tile's stretches, one after another, fill the lanes of its solvers.
class Weak : public Piecewise {
 public:
  using Piecewise::Piecewise;

 private:
  /// A few solvers, so that little of the last one is idle.
  int stretches_in_tile() const { return std::max(1, 3 * rows_in_solver_ / spec_.rows()); }
  int tiles_of(int samples) const override { return divide_up(samples, stretches_in_tile()); }
  std::unique_ptr<Pieces> new_workspace() const override {
    auto work = with_solvers(divide_up(stretches_in_tile() * spec_.rows(), rows_in_solver_));
    work->misses.resize(spec_.horizon);
    work->velocities = work->states = std::vector<float>(spec_.rows());
    return work;
  }

  /// Calls visit(row, value) for one variable along one stretch.
  template <class Visit>
  void along(Pieces& work, Buffer<float> TileSolver::*array, int stretch, int variable,
             const Visit& visit) const {
    const int rows = spec_.rows();
    auto [solver, lane] = std::div(stretch * rows, rows_in_solver_);
    for (int row = 0; row < rows; ++solver, lane = 0) {
      float* values = &((*work.solvers[solver]).*array)[variable * lanes_];
      for (; lane < rows_in_solver_ && row < rows; ++lane, ++row) visit(row, values[lane]);
    }
  }

  void work_out(Pieces& work, const std::uint32_t* centres, Tile tile,
                double* losses) const override {
    const int rows = tile.count * spec_.rows();
    const int solvers = divide_up(rows, rows_in_solver_);
    for (int i = 0; i < tile.count; ++i) {
      for (int c = 0; c < dimension_; ++c)
        along(work, &TileSolver::start, i, c,
              [&](int row, float& value) { value = point(centres[i] + row)[c]; });
    }
    for (int s = 0; s < solvers; ++s)
      work.solvers[s]->solve(std::min(rows_in_solver_, rows - s * rows_in_solver_),
                             tile.gradient != nullptr, executor_);
    for (int i = 0; i < tile.count; ++i) {
      for (int c = 0; c < dimension_; ++c) {
        along(work, &TileSolver::samples, i, c, [&](int row, float value) {
          work.velocities[row] = value;
          work.states[row] = point(centres[i] + row)[c];
        });
        losses[i] += compare(work);
        along(work, &TileSolver::samples, i, c,
              [&](int row, float& value) { value = work.velocities[row]; });
      }
    }
    for (int s = 0; s < solvers && tile.gradient != nullptr; ++s)
      work.solvers[s]->back_propagate(tile.gradient);
  }

  /// Returns the loss, and replaces the velocities by its derivatives in them.
  double compare(Pieces& work) const {
    const int windows = spec_.horizon;
    std::ranges::fill(work.misses, 0.0F);
    for (std::size_t j = 0; j < bump_.size(); ++j) {
      for (int s = 0; s < windows; ++s)
        work.misses[s] += bump_[j] * work.velocities[j + s] + slope_[j] * work.states[j + s];
    }
    double sum = 0;
    std::ranges::fill(work.velocities, 0.0F);
    for (int s = 0; s < windows; ++s) {
      sum += work.misses[s] * work.misses[s];
      const float pull = 2 * work.misses[s] / static_cast<float>(windows);
      for (std::size_t j = 0; j < bump_.size(); ++j) work.velocities[s + j] += pull * bump_[j];
    }
    return sum / windows;
  }

  const int rows_in_solver_ = samples_in_tile(network_.layout.shape);
  const std::vector<float> bump_{spec_.bump.begin(), spec_.bump.end()};
  const std::vector<float> slope_{spec_.bump_slope.begin(), spec_.bump_slope.end()};
};

}  // namespace

std::unique_ptr<Objective> make_piecewise_objective(const NetworkShape& shape, const LossSpec& spec,
                                                    const Points& data, const Team& team,
                                                    const Executor& executor) {
  if (spec.is_weak()) return std::make_unique<Weak>(shape, spec, data, team, executor);
  return std::make_unique<Forced>(shape, spec, data, team, executor);
}

}  // namespace nearflow::cpu
