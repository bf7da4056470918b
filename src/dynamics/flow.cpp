// Adaptive Runge-Kutta steps, or a map's iterations, in double for many trajectories at once.
#include "dynamics/flow.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>

#include "core/vectorised.hpp"
#include "dynamics/dop853.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/linearise.hpp"

namespace nearflow {
namespace {

constexpr tsit5::Tableau<double> kTableau;

/// out = base + step * sum_j weights[j] slopes[j]
NEARFLOW_VECTORISED void combine(const double* __restrict base, const double* __restrict slopes,
                                 const double* __restrict weights, int terms, int size,
                                 const double* __restrict steps, double* __restrict out) {
  for (int first = 0; first < size; first += kBlock) {
    double sums[kBlock] = {};
    for (int j = 0; j < terms; ++j) {
#pragma omp simd
      for (int lane = 0; lane < kBlock; ++lane)
        sums[lane] += weights[j] * slopes[j * size + first + lane];
    }
#pragma omp simd
    for (int lane = 0; lane < kBlock; ++lane)
      out[first + lane] = base[first + lane] + steps[lane] * sums[lane];
  }
}

/// x^(-1/10) to 1e-4, by Newton's method from a guess read off the bits of a float. libm's pow
/// differs between processors, and would cost as much as the rest of a step.
inline double inverse_tenth_root(double x) {
  const auto bounded = static_cast<float>(x > 1e12 ? 1e12 : (x > 1e-12 ? x : 1e-12));
  float root = std::bit_cast<float>(1171425000 - std::bit_cast<std::int32_t>(bounded) / 10);
#pragma GCC unroll 4
  for (int i = 0; i < 4; ++i) {
    const float fifth = root * root * root * root * root;
    root *= 1.1F - 0.1F * bounded * fifth * fifth;
  }
  return root;
}

/// Each lane's mean square of errors / (atol + rtol max(|state|, |trial|)).
NEARFLOW_VECTORISED void mean_squares(const double* __restrict errors,
                                      const double* __restrict state,
                                      const double* __restrict trial, int size,
                                      Tolerances tolerances, double* __restrict means) {
  double sums[kBlock] = {};
  for (int first = 0; first < size; first += kBlock) {
#pragma omp simd
    for (int lane = 0; lane < kBlock; ++lane) {
      const int at = first + lane;
      const double magnitude = std::max(std::abs(state[at]), std::abs(trial[at]));
      const double scaled = errors[at] / (tolerances.absolute + tolerances.relative * magnitude);
      sums[lane] += scaled * scaled;
    }
  }
  const double per_component = double{kBlock} / size;
#pragma omp simd
  for (int lane = 0; lane < kBlock; ++lane) {
    const double mean = sums[lane] * per_component;
    means[lane] = mean < 1e12 ? mean : 1e12;
  }
}

NEARFLOW_VECTORISED void tsit5_factors(const double* __restrict errors,
                                       double* __restrict factors) {
#pragma omp simd
  for (int lane = 0; lane < kBlock; ++lane)
    factors[lane] = tsit5::step_factor(errors[lane], inverse_tenth_root(errors[lane]));
}

/// Moves the accepted lanes' results into `state` and `slope`.
NEARFLOW_VECTORISED void accept(const double* __restrict errors, const double* __restrict trial,
                                const double* __restrict last_slope, int size, int state_size,
                                double* __restrict state, double* __restrict slope,
                                double* __restrict squared_norms) {
  std::fill_n(squared_norms, kBlock, 0.0);
  for (int first = 0; first < size; first += kBlock) {
    const double counts = first < state_size ? 1 : 0;
#pragma omp simd
    for (int lane = 0; lane < kBlock; ++lane) {
      const int at = first + lane;
      const double states[] = {state[at], trial[at]};
      const double rates[] = {slope[at], last_slope[at]};
      state[at] = errors[lane] < 1 ? states[1] : states[0];
      slope[at] = errors[lane] < 1 ? rates[1] : rates[0];
      squared_norms[lane] += counts * state[at] * state[at];
    }
  }
}

int stages_of(const FlowSpec& spec) {
  return spec.scheme == Scheme::kTsit5 ? tsit5::kStages : dop853::kStages;
}

}  // namespace

BlockFlow::BlockFlow(const Dynamics& field, int tangents, int lanes)
    : field_(field),
      tangents_(tangents),
      lanes_(lanes),
      state_(std::size_t(tangents + 1) * field.dimension() * kBlock),
      slopes_(dop853::kStages * state_.size()),
      trial_(state_.size()),
      zeros_(state_.size()),
      errors_(state_.size()) {}

BlockCall BlockFlow::stage_call(const FlowSpec& spec, int stage) {
  const int size = static_cast<int>(state_.size());
  if (stage == 0) return {state(), slope(), lanes_};
  for (int lane = 0; lane < kBlock && stage == 1; ++lane)
    steps_[lane] = std::min(proposed_[lane], left_[lane]);
  combine(state(), slope(),
          spec.scheme == Scheme::kTsit5 ? kTableau.a[stage] : dop853::kWeights[stage], stage, size,
          steps_, trial_.data());
  return {trial_.data(), slope() + stage * size, lanes_};
}

BlockFlow::Verdicts BlockFlow::judge_step(const FlowSpec& spec) {
  const int size = static_cast<int>(state_.size());
  const bool is_tsit5 = spec.scheme == Scheme::kTsit5;
  const int stages = stages_of(spec);
  const auto estimate = [&](const double* weights, double* means) {
    combine(zeros_.data(), slope(), weights, stages, size, steps_, errors_.data());
    mean_squares(errors_.data(), state(), trial_.data(), size, spec.tolerances, means);
  };
  Verdicts verdicts;
  estimate(is_tsit5 ? kTableau.error : dop853::kFifthOrderError, verdicts.errors);
  if (is_tsit5) {
    tsit5_factors(verdicts.errors, verdicts.factors);
  } else {
    double coarse[kBlock];
    estimate(dop853::kThirdOrderError, coarse);
    for (int lane = 0; lane < kBlock; ++lane) {
      double& error = verdicts.errors[lane];
      error *= error / (error + 0.01 * coarse[lane] + 1e-300);
      const double root = std::sqrt(std::sqrt(std::sqrt(std::sqrt(error))));
      verdicts.factors[lane] = 1 / std::clamp(root / 0.8, 0.5, 3.0);
    }
  }
  accept(verdicts.errors, trial_.data(), slope() + (stages - 1) * size, size,
         field_.dimension() * kBlock, state(), slope(), verdicts.squared_norms);
  return verdicts;
}

void BlockFlow::iterate(const FlowSpec& spec, const Executor& executor) {
  bool lost[kBlock] = {};
  for (long stop = 1, done = 0; stop <= spec.stops; ++stop) {
    for (; done < std::lround(spec.time_of(stop, field_) / field_.map_interval()); ++done) {
      if (done % 256 == 0) executor.check_interrupt();
      field_.evaluate(state(), trial_.data(), tangents_, lanes_);
      std::ranges::copy(trial_, state());
      if (after_step_) after_step_();
      for (int lane = 0; lane < lanes_; ++lane) {
        double square = 0;
        for (int c = 0; c < field_.dimension(); ++c)
          square += std::pow(state_[c * kBlock + lane], 2);
        lost[lane] |= !(square <= spec.escape_radius * spec.escape_radius);
      }
    }
    for (int lane = 0; lane < lanes_; ++lane) {
      if (!lost[lane]) at_stop_(lane, ++stops_[lane]);
    }
  }
}

void BlockFlow::conclude_step(const FlowSpec& spec) {
  const Verdicts verdicts = judge_step(spec);
  for (int c = 0; c < std::ssize(field_.cycles.periods); ++c) {
    for (int at = c * kBlock; at < c * kBlock + lanes_ && field_.cycles.has(c); ++at)
      state_[at] = std::remainder(state_[at], field_.cycles.periods[c]);
  }
  if (after_step_) after_step_();
  for (int lane = 0; lane < lanes_; ++lane) {
    if (left_[lane] == 0) continue;
    const bool accepted = verdicts.errors[lane] < 1;
    const double next = steps_[lane] * verdicts.factors[lane];
    // A step that was cut short to land on a stop says little about the next.
    const bool cut_short = accepted && steps_[lane] < proposed_[lane];
    proposed_[lane] = cut_short ? std::max(next, proposed_[lane]) : next;
    if (!(verdicts.squared_norms[lane] <= spec.escape_radius * spec.escape_radius) ||
        proposed_[lane] < 1e-14 * spec.interval) {
      left_[lane] = 0;
      running_ = spec.give_up_together ? 0 : running_ - 1;
      if (running_ == 0) return;
    } else if (accepted) {
      left_[lane] -= steps_[lane];
      if (left_[lane] != 0) continue;
      at_stop_(lane, ++stops_[lane]);
      if (stops_[lane] < spec.stops) left_[lane] = spec.interval;
      if (stops_[lane] == spec.stops) --running_;
    }
  }
}

void BlockFlow::run(std::span<BlockFlow> blocks, const FlowSpec& spec, const Executor& executor) {
  std::vector<BlockFlow*> active;
  for (BlockFlow& block : blocks) {
    if (block.field_.is_map()) block.iterate(spec, executor);
    if (block.field_.is_map() || spec.stops == 0) continue;
    std::fill_n(block.left_, block.running_ = block.lanes_, spec.interval);
    std::fill_n(block.proposed_, kBlock, 1e-4 * spec.interval);
    active.push_back(&block);
  }
  std::vector<BlockCall> calls;
  for (int tried = 0; !active.empty() && tried < spec.tolerances.max_steps; ++tried) {
    if (tried % 16 == 0) executor.check_interrupt();
    for (int stage = tried == 0 ? 0 : 1; stage < stages_of(spec); ++stage, calls.clear()) {
      for (BlockFlow* block : active) calls.push_back(block->stage_call(spec, stage));
      blocks[0].field_.evaluate_together(calls, blocks[0].tangents_);
    }
    for (BlockFlow* block : active) block->conclude_step(spec);
    std::erase_if(active, [](const BlockFlow* block) { return block->running_ == 0; });
  }
}

void for_each_block(const Points& points, const Executor& executor,
                    const std::function<void(Range)>& visit) {
  const Range all{0, static_cast<int>(points.size())};
  const int blocks = divide_up(all.count, kBlock);
  executor.for_each(blocks, [&](int block) { visit(all.part(block, blocks)); });
}

void run_blocks(const Dynamics& field, const Points& starts, int tangents, const FlowSpec& spec,
                const Executor& executor, const std::function<void(BlockFlow&, Range)>& prepare) {
  const Range all{0, static_cast<int>(starts.size())};
  const int count = divide_up(all.count, kBlock);
  const int together = field.takes_whole_batches() ? std::max(1, count) : 1;
  std::atomic<bool> lost_one{false};
  executor.for_each(count / together, [&](int group) {
    if (lost_one && spec.give_up_together) return;
    std::vector<BlockFlow> blocks;
    blocks.reserve(together);
    for (int i = group * together; i < (group + 1) * together; ++i) {
      const Range lanes = all.part(i, count);
      BlockFlow& block = blocks.emplace_back(field, tangents, lanes.count);
      load_block(starts, lanes, block.state());
      prepare(block, lanes);
    }
    BlockFlow::run(blocks, spec, executor);
    if (blocks[0].has_lost_one(spec)) lost_one = true;
  });
}

Points sample_flow(const Dynamics& field, const Points& starts, const FlowSpec& spec,
                   const Executor& executor) {
  if (const GridDynamics* grid = field.on_grid()) return grid->sample(starts, spec, executor);
  const int d = starts.dimension;
  const std::size_t length = spec.stops + 1;
  Points states(d, std::vector<double>(starts.values.size() * length, std::nan("")));
  run_blocks(field, starts, 0, spec, executor, [&](BlockFlow& flow, Range lanes) {
    const auto save = [&, lanes](int lane, int stop) {
      for (int c = 0; c < d; ++c)
        states[(lanes.first + lane) * length + stop][c] = flow.state()[c * kBlock + lane];
    };
    for (int lane = 0; lane < lanes.count; ++lane) save(lane, 0);
    flow.observe(save);
  });
  return states;
}

Points Dynamics::rollout(const Points& starts, const RolloutSpec& spec, Backend& /*backend*/,
                         const Executor& executor) const {
  const Points all = sample_flow(
      *this, starts, {spec.samples, spec.interval, spec.tolerances, spec.escape_radius}, executor);
  Points later(dimension(), {});
  for (std::size_t i = 0; i < all.size(); ++i) {
    if (i % (spec.samples + 1) != 0) later.push_back(all[i]);
  }
  return later;
}

}  // namespace nearflow
