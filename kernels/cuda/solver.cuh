// A whole adaptive solve in one kernel, and the adjoint of one step in another. A thread owns the
// components rank, rank + size, ... of every state-sized array.
#pragma once

#include "kernels/cuda/field.cuh"

namespace nearflow::cuda {

using tsit5::kStages;

static __constant__ tsit5::Tableau<float> kTableau{};

/// The stages of one step, in the crew's work space.
class Stages {
 public:
  __device__ Stages(const Problem& problem, Crew& crew)
      : field(problem, crew),
        size(problem.state_size()),
        crew_(crew),
        states_(crew.take(kStages * size)),
        slopes_(crew.take(kStages * size)) {}

  __device__ float* state(int stage) const { return states_ + stage * size; }
  __device__ float* slope(int stage) const { return slopes_ + stage * size; }

  /// sum_j weights[j] slope_j[i], over the first `terms` slopes.
  __device__ float combination(const float* weights, int terms, int i) const {
    float sum = 0;
    for (int j = 0; j < terms; ++j) sum += weights[j] * slope(j)[i];
    return sum;
  }

  /// From state(0) and slope(0). The last slope is needed only to judge the step.
  __device__ void fill(float step, bool last_slope) const {
    for (int stage = 1; stage < kStages; ++stage) {
      for (int i = crew_.rank; i < size; i += crew_.size)
        state(stage)[i] = state(0)[i] + step * combination(kTableau.a[stage], stage, i);
      if (stage < kStages - 1 || last_slope) field(state(stage), slope(stage));
    }
  }

  const Field field;
  const int size;

 private:
  const Crew& crew_;
  float* const states_;
  float* const slopes_;
};

class SampleSolver {
 public:
  __device__ SampleSolver(const Problem& problem, Crew& crew)
      : problem_(problem), crew_(crew), stages_(problem, crew), size_(stages_.size) {}

  /// Returns the number of accepted steps, or -1. `ends` and `states` may be null.
  __device__ int solve(const float* start, float* samples, double* ends, float* states) const {
    const double end = problem_.times * problem_.interval;
    float* state = stages_.state(0);
    const float* result = stages_.state(kStages - 1);
    for (int i = crew_.rank; i < size_; i += crew_.size) state[i] = start[i];
    tsit5::Clock clock;
    clock.aim(first_step(), end);

    int saved = 0;
    int accepted = 0;
    for (int tried = 0; tried < problem_.tolerances.max_steps && clock.now < end; ++tried) {
      const auto step = static_cast<float>(clock.next - clock.now);
      stages_.fill(step, true);
      const float error = scaled_norm(
          result, [&](int i) { return step * stages_.combination(kTableau.error, kStages, i); });
      if (error < 1) {
        if (blew_up(result)) break;
        for (; saved < problem_.times && (saved + 1) * problem_.interval <= clock.next; ++saved) {
          float weights[kStages];
          tsit5::interpolation_weights(
              static_cast<float>(((saved + 1) * problem_.interval - clock.now) /
                                 (clock.next - clock.now)),
              weights);
          for (int i = crew_.rank; i < size_; i += crew_.size)
            samples[saved * size_ + i] = state[i] + step * stages_.combination(weights, kStages, i);
        }
        if (ends != nullptr && crew_.rank == 0) ends[accepted] = clock.next;
        for (int i = crew_.rank; i < size_; i += crew_.size) {
          if (states != nullptr) states[accepted * size_ + i] = state[i];
          state[i] = result[i];
          stages_.slope(0)[i] = stages_.slope(kStages - 1)[i];
        }
        ++accepted;
      }
      clock.advance(error, end);
    }
    for (int i = saved * size_ + crew_.rank; i < problem_.times * size_; i += crew_.size)
      samples[i] = nanf("");
    return saved == problem_.times ? accepted : -1;
  }

 private:
  /// The root mean square of value(i) / (atol + rtol max(|state|, |other|)).
  template <class Value>
  __device__ float scaled_norm(const float* other, const Value& value) const {
    float sum = 0;
    for (int i = crew_.rank; i < size_; i += crew_.size) {
      const float magnitude = fmaxf(fabsf(stages_.state(0)[i]), fabsf(other[i]));
      const float scaled =
          value(i) / (static_cast<float>(problem_.tolerances.absolute) +
                      static_cast<float>(problem_.tolerances.relative) * magnitude);
      sum += scaled * scaled;
    }
    return sqrtf(crew_.sum(sum) / static_cast<float>(size_));
  }

  __device__ float first_step() const {
    const float* state = stages_.state(0);
    float* slope = stages_.slope(0);
    stages_.field(state, slope);
    const float slope_norm = scaled_norm(state, [&](int i) { return slope[i]; });
    const float probe =
        tsit5::probing_step(scaled_norm(state, [&](int i) { return state[i]; }), slope_norm);
    for (int i = crew_.rank; i < size_; i += crew_.size)
      stages_.state(1)[i] = state[i] + probe * slope[i];
    stages_.field(stages_.state(1), stages_.slope(1));
    return tsit5::first_step(probe, slope_norm, scaled_norm(state, [&](int i) {
                                                  return stages_.slope(1)[i] - slope[i];
                                                }) / probe);
  }

  __device__ bool blew_up(const float* state) const {
    const int d = problem_.net.dimension;
    float count = 0;
    for (int column = (problem_.neighbors > 0 ? 1 : 0) + crew_.rank; column <= problem_.neighbors;
         column += crew_.size) {
      float sum = 0;
      for (int c = 0; c < d; ++c) sum += state[column * d + c] * state[column * d + c];
      if (sqrtf(sum) > problem_.norm_limit) ++count;
    }
    return crew_.sum(count) > 0;
  }

  const Problem& problem_;
  const Crew& crew_;
  const Stages stages_;
  const int size_;
};

__global__ void __launch_bounds__(kMostThreads, 1) solve_samples(const SolveArguments arguments) {
  const Problem& problem = arguments.problem;
  const Tape& tape = arguments.tape;
  Crew crew(problem);
  const SampleSolver solver(problem, crew);
  for (long sample = crew.index; sample < arguments.count; sample += crew.count) {
    const long first_step = sample * problem.tolerances.max_steps;
    const bool taped = tape.ends != nullptr;
    const int length =
        solver.solve(arguments.starts + sample * problem.state_size(),
                     arguments.samples + sample * problem.times * problem.state_size(),
                     taped ? tape.ends + first_step : nullptr,
                     taped ? tape.states + first_step * problem.state_size() : nullptr);
    if (crew.rank == 0) tape.lengths[sample] = length;
  }
}

/// Works a step's stages out again from its start, and then reuses their slopes for adjoints.
__global__ void __launch_bounds__(kMostThreads, 1)
    pull_back_step(const PullBackArguments arguments) {
  const Problem& problem = arguments.problem;
  Crew crew(problem);
  const Stages stages(problem, crew);
  const int size = stages.size;
  float* start_adjoint = crew.take(size);
  for (long place = crew.index; place < arguments.count; place += crew.count) {
    const long sample = arguments.order[place];
    const int index = arguments.tape.lengths[sample] - 1 - arguments.steps_back;
    const long entry = sample * problem.tolerances.max_steps + index;
    const double begin = index > 0 ? arguments.tape.ends[entry - 1] : 0;
    const double end = arguments.tape.ends[entry];
    const auto step = static_cast<float>(end - begin);
    for (int i = crew.rank; i < size; i += crew.size)
      stages.state(0)[i] = arguments.tape.states[entry * size + i];
    stages.field(stages.state(0), stages.slope(0));
    stages.fill(step, false);

    const auto distribute = [&](float adjoint, const float* weights, int terms, int i) {
      start_adjoint[i] += adjoint;
      for (int j = 0; j < terms; ++j) stages.slope(j)[i] += step * weights[j] * adjoint;
    };
    float* carry = arguments.carries + sample * size;
    for (int i = crew.rank; i < size; i += crew.size) {
      start_adjoint[i] = 0;
      for (int j = 0; j < kStages; ++j) stages.slope(j)[i] = 0;
      if (arguments.steps_back > 0) distribute(carry[i], kTableau.a[kStages - 1], kStages - 1, i);
    }
    for (int time = 0; time < problem.times; ++time) {
      const double at = (time + 1) * problem.interval;
      if (at <= begin || at > end) continue;
      float weights[kStages];
      tsit5::interpolation_weights(static_cast<float>((at - begin) / (end - begin)), weights);
      const float* adjoints = arguments.sample_adjoints + (sample * problem.times + time) * size;
      for (int i = crew.rank; i < size; i += crew.size)
        distribute(adjoints[i], weights, kStages, i);
    }
    for (int stage = kStages - 1; stage >= 0; --stage) {
      float* rows = arguments.rows +
                    (place * kStages + stage) * problem.rows_per_stage() * problem.net.row_size();
      stages.field.pull_back(stages.state(stage), stages.slope(stage), rows);
      for (int i = crew.rank; i < size; i += crew.size)
        distribute(stages.slope(stage)[i], kTableau.a[stage], stage, i);
    }
    for (int i = crew.rank; i < size; i += crew.size) carry[i] = start_adjoint[i];
  }
}

}  // namespace nearflow::cuda
