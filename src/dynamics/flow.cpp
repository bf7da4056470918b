#include "dynamics/flow.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>

#include "core/vectorised.hpp"
#include "dynamics/linearise.hpp"

namespace nearflow {
namespace {

using tsit5::kStages;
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

struct Verdicts {
  double errors[kBlock];  ///< Mean squares, so one is still the limit.
  double factors[kBlock];
  double squared_norms[kBlock];
};

/// Judges each lane's step, and moves the accepted ones into `state` and the first slope.
NEARFLOW_VECTORISED void conclude(double* __restrict state, double* __restrict slopes,
                                  const double* __restrict trial, int size, int state_size,
                                  const double* __restrict steps, Tolerances tolerances,
                                  Verdicts* __restrict verdicts) {
  double errors[kBlock] = {};
  for (int first = 0; first < size; first += kBlock) {
#pragma omp simd
    for (int lane = 0; lane < kBlock; ++lane) {
      const int at = first + lane;
      double sum = 0;
#pragma GCC unroll 7
      for (int j = 0; j < kStages; ++j) sum += kTableau.error[j] * slopes[j * size + at];
      const double magnitude = std::max(std::abs(state[at]), std::abs(trial[at]));
      const double scaled =
          steps[lane] * sum / (tolerances.absolute + tolerances.relative * magnitude);
      errors[lane] += scaled * scaled;
    }
  }
  const double per_component = double{kBlock} / size;
#pragma omp simd
  for (int lane = 0; lane < kBlock; ++lane) {
    const double error = errors[lane] * per_component;
    verdicts->errors[lane] = errors[lane] = error < 1e12 ? error : 1e12;
    verdicts->factors[lane] = tsit5::step_factor(errors[lane], inverse_tenth_root(errors[lane]));
    verdicts->squared_norms[lane] = 0;
  }
  const double* last_slope = slopes + (kStages - 1) * size;
  for (int first = 0; first < size; first += kBlock) {
    const double counts = first < state_size ? 1 : 0;
#pragma omp simd
    for (int lane = 0; lane < kBlock; ++lane) {
      const int at = first + lane;
      const double states[] = {state[at], trial[at]};
      const double rates[] = {slopes[at], last_slope[at]};
      state[at] = errors[lane] < 1 ? states[1] : states[0];
      slopes[at] = errors[lane] < 1 ? rates[1] : rates[0];
      verdicts->squared_norms[lane] += counts * state[at] * state[at];
    }
  }
}

}  // namespace

BlockFlow::BlockFlow(const VectorField& field, int tangents, int lanes)
    : field_(field),
      tangents_(tangents),
      lanes_(lanes),
      state_(std::size_t(tangents + 1) * field.dimension() * kBlock),
      slopes_(kStages * state_.size()),
      trial_(state_.size()) {}

void BlockFlow::run(const FlowSpec& spec, const Executor& executor,
                    const std::function<void(int, int)>& at_stop,
                    const std::function<void()>& after_step) {
  const int size = static_cast<int>(state_.size());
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
    for (int stage = 1; stage < kStages; ++stage) {
      combine(state(), slope(), kTableau.a[stage], stage, size, steps, trial_.data());
      field_.evaluate(trial_.data(), slope() + stage * size, tangents_, lanes_);
    }
    Verdicts verdicts;
    conclude(state(), slope(), trial_.data(), size, field_.dimension() * kBlock, steps,
             spec.tolerances, &verdicts);
    if (after_step) after_step();

    for (int lane = 0; lane < lanes_; ++lane) {
      if (left[lane] == 0) continue;
      const bool accepted = verdicts.errors[lane] < 1;
      const double next = steps[lane] * verdicts.factors[lane];
      // A step that was cut short to land on a stop says little about the next.
      proposed[lane] = accepted ? std::max(next, proposed[lane]) : next;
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

Points sample_flow(const VectorField& field, const Points& starts, const FlowSpec& spec,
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

}  // namespace nearflow
