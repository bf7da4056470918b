#include "dynamics/flow.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>

#include "core/vectorised.hpp"
#include "dynamics/dop853.hpp"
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

BlockFlow::Verdicts BlockFlow::attempt_step(const FlowSpec& spec, const double* steps) {
  const int size = static_cast<int>(state_.size());
  const bool is_tsit5 = spec.scheme == Scheme::kTsit5;
  const int stages = is_tsit5 ? tsit5::kStages : dop853::kStages;
  for (int stage = 1; stage < stages; ++stage) {
    combine(state(), slope(), is_tsit5 ? kTableau.a[stage] : dop853::kWeights[stage], stage, size,
            steps, trial_.data());
    field_.evaluate(trial_.data(), slope() + stage * size, tangents_, lanes_);
  }
  const auto estimate = [&](const double* weights, double* means) {
    combine(zeros_.data(), slope(), weights, stages, size, steps, errors_.data());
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

void BlockFlow::iterate(const FlowSpec& spec, const Executor& executor,
                        const std::function<void(int, int)>& at_stop,
                        const std::function<void()>& after_step) {
  bool lost[kBlock] = {};
  for (long stop = 1, done = 0; stop <= spec.stops; ++stop) {
    for (; done < std::lround(spec.time_of(stop, field_) / field_.map_interval()); ++done) {
      if (done % 256 == 0) executor.check_interrupt();
      field_.evaluate(state(), trial_.data(), tangents_, lanes_);
      std::ranges::copy(trial_, state());
      if (after_step) after_step();
      for (int lane = 0; lane < lanes_; ++lane) {
        double square = 0;
        for (int c = 0; c < field_.dimension(); ++c)
          square += std::pow(state_[c * kBlock + lane], 2);
        lost[lane] |= !(square <= spec.escape_radius * spec.escape_radius);
      }
    }
    for (int lane = 0; lane < lanes_; ++lane) {
      if (!lost[lane]) at_stop(lane, static_cast<int>(stop));
    }
  }
}

void BlockFlow::run(const FlowSpec& spec, const Executor& executor,
                    const std::function<void(int, int)>& at_stop,
                    const std::function<void()>& after_step) {
  if (field_.is_map()) return iterate(spec, executor, at_stop, after_step);
  double left[kBlock] = {};  // Time to the next stop; zero in a lane that is done.
  double proposed[kBlock];
  double steps[kBlock];
  int stops[kBlock] = {};
  std::fill_n(left, lanes_, spec.interval);
  std::fill_n(proposed, kBlock, 1e-4 * spec.interval);
  field_.evaluate(state(), slope(), tangents_, lanes_);

  int running = lanes_;
  for (int tried = 0; running > 0 && tried < spec.tolerances.max_steps; ++tried) {
    if (tried % 16 == 0) executor.check_interrupt();
    for (int lane = 0; lane < kBlock; ++lane) steps[lane] = std::min(proposed[lane], left[lane]);
    const Verdicts verdicts = attempt_step(spec, steps);
    if (after_step) after_step();

    for (int lane = 0; lane < lanes_; ++lane) {
      if (left[lane] == 0) continue;
      const bool accepted = verdicts.errors[lane] < 1;
      const double next = steps[lane] * verdicts.factors[lane];
      // A step that was cut short to land on a stop says little about the next.
      const bool cut_short = accepted && steps[lane] < proposed[lane];
      proposed[lane] = cut_short ? std::max(next, proposed[lane]) : next;
      if (!(verdicts.squared_norms[lane] <= spec.escape_radius * spec.escape_radius) ||
          proposed[lane] < 1e-14 * spec.interval) {
        if (spec.give_up_together) return;
        left[lane] = 0;
        --running;
      } else if (accepted) {
        left[lane] -= steps[lane];
        if (left[lane] != 0) continue;
        at_stop(lane, ++stops[lane]);
        if (stops[lane] < spec.stops) left[lane] = spec.interval;
        if (stops[lane] == spec.stops) --running;
      }
    }
  }
}

void for_each_block(const Points& points, const Executor& executor,
                    const std::function<void(Range)>& visit) {
  const Range all{0, static_cast<int>(points.size())};
  const int blocks = divide_up(all.count, kBlock);
  executor.for_each(blocks, [&](int block) { visit(all.part(block, blocks)); });
}

Points sample_flow(const Dynamics& field, const Points& starts, const FlowSpec& spec,
                   const Executor& executor) {
  const int d = starts.dimension;
  const std::size_t length = spec.stops + 1;
  Points states(d, std::vector<double>(starts.values.size() * length, std::nan("")));
  std::atomic<bool> lost_one{false};
  for_each_block(starts, executor, [&](Range lanes) {
    if (lost_one && spec.give_up_together) return;
    BlockFlow flow(field, 0, lanes.count);
    load_block(starts, lanes, flow.state());
    int arrived = 0;
    const auto save = [&](int lane, int stop) {
      for (int c = 0; c < d; ++c)
        states[(lanes.first + lane) * length + stop][c] = flow.state()[c * kBlock + lane];
      if (stop == spec.stops) ++arrived;
    };
    for (int lane = 0; lane < lanes.count; ++lane) save(lane, 0);
    if (spec.stops > 0) flow.run(spec, executor, save);
    if (arrived < lanes.count) lost_one = true;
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
