// Tsit5 and its adjoint for a tile, from one evaluation of the field to the next. The samples go
// through the stages together, each with its own step. The crew is where a model plugs in.
#pragma once

#include "kernels/cuda/crew.cuh"

namespace nearflow::cuda {

template <class AnyCrew>
class Solver {
 public:
  __device__ __forceinline__ Solver(const SolveArguments& arguments, const Tile& tile)
      : crew_(arguments, tile), problem_(arguments.problem), state_(crew_.array(kStages + 1)) {}

  static constexpr int kFirst = -1, kProbe = 0, kDone = kStages;

  /// Sets up the first evaluation.
  __device__ __forceinline__ Progress begin() const {
    const bool exists = crew_.sample < crew_.arguments.count;
    const Progress progress{{}, 0, 0, kFirst, 0, 0, 0, exists};
    crew_.clear_rows();
    crew_.for_each([&](int i) {
      state_[i] = exists ? crew_.arguments.starts[crew_.sample * crew_.floats + i] : 0.0F;
      set_point(progress, 0, i, state_[i]);
    });
    return progress;
  }

  /// Takes the network's outputs, and sets up the next evaluation unless the whole tile is done.
  __device__ __forceinline__ void advance(Progress& now) const {
    float* slope = crew_.array(now.stage <= kProbe ? now.stage + 1 : now.stage);
    crew_.for_each([&](int i) { slope[i] = crew_.slope(i); });
    crew_.sync_neighborhood();
    if (problem_.only_evaluates) {
      if (now.is_active) crew_.for_each([&](int i) { samples(0)[i] = slope[i]; });
      now.times = 1;
      now.stage = kDone;
      return finish(now);
    }
    if (now.stage == kFirst) return probe(now);
    if (now.stage == kProbe) aim_first_step(now);
    if (now.stage == kStages - 1) judge(now);
    if (now.stage == kProbe || now.stage == kStages - 1) {
      now.stage = crew_.any(now.is_active) ? 0 : kDone;
      if (now.stage == kDone) return finish(now);
      now.step = static_cast<float>(now.clock.next - now.clock.now);
    }
    const int stage = ++now.stage;
    if (!now.is_active) return;
    crew_.for_each([&](int i) {
      set_point(now, stage, i, state_[i] + now.step * combination(kTableau.a[stage], stage, i));
    });
  }

 private:
  __device__ __forceinline__ double end() const { return problem_.times * problem_.interval; }

  /// A rejected step's points on the tape are overwritten by the next one's.
  __device__ __forceinline__ void set_point(const Progress& now, int stage, int i,
                                            float value) const {
    crew_.set_point(i, value);
    if (float* states = crew_.arguments.tape.states; states != nullptr && now.is_active)
      states[(crew_.sample * problem_.taped_points() + (kStages - 1) * now.accepted + stage) *
                 crew_.floats +
             i] = value;
  }

  /// sum_j weights[j] slope_j[i], over the first `terms` slopes.
  __device__ __forceinline__ float combination(const float* weights, int terms, int i) const {
    float sum = 0;
#pragma unroll
    for (int j = 0; j < kStages; ++j) sum += j < terms ? weights[j] * crew_.array(j)[i] : 0.0F;
    return sum;
  }

  /// The square of value / (atol + rtol max(|state|, |other|)), as a share of the mean.
  __device__ __forceinline__ float scaled_square(float value, int i, float other = 0) const {
    const float scaled = value / (static_cast<float>(problem_.tolerances.absolute) +
                                  static_cast<float>(problem_.tolerances.relative) *
                                      fmaxf(fabsf(state_[i]), fabsf(other)));
    return scaled * scaled;
  }
  __device__ __forceinline__ float root_mean(float sum) const {
    return sqrtf(sum / static_cast<float>(crew_.floats));
  }

  __device__ __forceinline__ void probe(Progress& now) const {
    float state = 0;
    float slope = 0;
    crew_.for_each([&](int i) {
      state += scaled_square(state_[i], i);
      slope += scaled_square(crew_.array(0)[i], i);
    });
    crew_.add_up(state, slope);
    now.slope_norm = root_mean(slope);
    now.step = tsit5::probing_step(root_mean(state), now.slope_norm);
    now.stage = kProbe;
    crew_.for_each([&](int i) { crew_.set_point(i, state_[i] + now.step * crew_.array(0)[i]); });
  }

  __device__ __forceinline__ void aim_first_step(Progress& now) const {
    float change = 0;
    float unused = 0;
    crew_.for_each(
        [&](int i) { change += scaled_square(crew_.array(1)[i] - crew_.array(0)[i], i); });
    crew_.add_up(change, unused);
    now.clock.aim(tsit5::first_step(now.step, now.slope_norm, root_mean(change) / now.step), end());
  }

  __device__ __forceinline__ void judge(Progress& now) const {
    const float* result = crew_.point();
    const int d = problem_.dimension();
    float error = 0;
    float blown_up = 0;
    crew_.for_each([&](int i) {
      error += scaled_square(now.step * combination(kTableau.error, kStages, i), i, result[i]);
    });
    for (int column = (problem_.neighbors > 0 ? 1 : 0) + crew_.rank; column <= problem_.neighbors;
         column += crew_.size) {
      float sum = 0;
      for (int c = 0; c < d; ++c) sum += result[column * d + c] * result[column * d + c];
      if (sqrtf(sum) > problem_.norm_limit) ++blown_up;
    }
    crew_.add_up(error, blown_up);
    error = root_mean(error);
    if (error < 1 && blown_up > 0) now.is_active = false;
    if (!now.is_active) return;
    if (error < 1) accept(now);
    now.clock.advance(error, end());
    now.is_active = ++now.tried < problem_.tolerances.max_steps && now.clock.now < end();
  }

  __device__ __forceinline__ float* samples(int time) const {
    return crew_.arguments.samples + (crew_.sample * problem_.times + time) * crew_.floats;
  }

  __device__ __forceinline__ void accept(Progress& now) const {
    const tsit5::Clock& clock = now.clock;
    for (; now.times < problem_.times && (now.times + 1) * problem_.interval <= clock.next;
         ++now.times) {
      float weights[kStages];
      tsit5::interpolation_weights(
          static_cast<float>(((now.times + 1) * problem_.interval - clock.now) /
                             (clock.next - clock.now)),
          weights);
      crew_.for_each([&](int i) {
        samples(now.times)[i] = state_[i] + now.step * combination(weights, kStages, i);
      });
    }
    if (double* ends = crew_.arguments.tape.ends; ends != nullptr && crew_.rank == 0)
      ends[crew_.sample * problem_.tolerances.max_steps + now.accepted] = clock.next;
    crew_.for_each([&](int i) {
      state_[i] = crew_.point()[i];
      crew_.array(0)[i] = crew_.array(kStages - 1)[i];
    });
    ++now.accepted;
  }

  __device__ __forceinline__ void finish(const Progress& now) const {
    if (crew_.sample >= crew_.arguments.count) return;
    for (int time = now.times; time < problem_.times; ++time)
      crew_.for_each([&](int i) { samples(time)[i] = nanf(""); });
    if (crew_.rank == 0)
      crew_.arguments.tape.lengths[crew_.sample] = now.times == problem_.times ? now.accepted : -1;
  }

  const AnyCrew crew_;
  const Problem& problem_;
  float* const state_;
};

/// Goes back through the taped points. The stages' arrays hold the adjoints of their slopes. A
/// sample that has reached its start, or that was given up, has rows of zeros.
template <class AnyCrew>
class Adjoint {
 public:
  __device__ __forceinline__ Adjoint(const SolveArguments& arguments, const Tile& tile)
      : crew_(arguments, tile),
        problem_(arguments.problem),
        start_(crew_.array(kStages + 1)),
        carry_(crew_.array(kStages + 2)) {}

  __device__ __forceinline__ Progress begin() const {
    const SolveArguments& arguments = crew_.arguments;
    crew_.clear_rows();
    const bool has_slope = problem_.only_evaluates && crew_.sample < arguments.count;
    crew_.for_each([&](int i) {
      crew_.array(0)[i] = has_slope ? arguments.samples[crew_.sample * crew_.floats + i] : 0.0F;
      start_[i] = 0;
    });
    return {{},
            0,
            0,
            0,
            problem_.times,
            crew_.sample < arguments.count ? arguments.tape.lengths[crew_.sample] : -1,
            0,
            true};
  }

  /// Sets the network's inputs, and the adjoints of its outputs.
  __device__ __forceinline__ void prepare(Progress& now, int evaluation) const {
    const int point = (kStages - 1) * now.accepted - evaluation;
    now.stage = kStages - 1 - evaluation % (kStages - 1);
    now.is_active = point > 0;
    now.is_at_start = point == 0;
    const float* taped = crew_.arguments.tape.states;
    crew_.for_each([&](int i) {
      crew_.set_point(
          i, point < 0
                 ? 0.0F
                 : taped[(crew_.sample * problem_.taped_points() + point) * crew_.floats + i]);
    });
    if (now.stage == kStages - 1) open_step(now, point / (kStages - 1) - 1);
    __syncthreads();
    crew_.set_output_adjoints(crew_.array(now.stage));
  }

  /// Takes the adjoints of the network's inputs.
  __device__ __forceinline__ void conclude(const Progress& now) const {
    float* wanted = now.is_at_start ? crew_.arguments.start_adjoints : nullptr;
    if (now.is_active || wanted != nullptr) {
      crew_.for_each([&](int i) {
        const float adjoint = (now.stage == kStages - 1 ? carry_[i] : 0.0F) +
                              crew_.point_adjoint(i, crew_.array(now.stage));
        if (wanted != nullptr) {
          wanted[crew_.sample * crew_.floats + i] = adjoint;
        } else {
          distribute(adjoint, kTableau.a[now.stage], now.stage, now.step, i);
        }
      });
    }
    crew_.sync_neighborhood();
  }

 private:
  __device__ __forceinline__ void distribute(float adjoint, const float* weights, int terms,
                                             float step, int i) const {
    start_[i] += adjoint;
#pragma unroll
    for (int j = 0; j < kStages; ++j) {
      if (j < terms) crew_.array(j)[i] += step * weights[j] * adjoint;
    }
  }

  /// The later step's start is this one's result, and its first slope this one's last.
  __device__ __forceinline__ void open_step(Progress& now, int index) const {
    crew_.for_each([&](int i) {
      carry_[i] = start_[i];
      crew_.array(kStages - 1)[i] = crew_.array(0)[i];
      start_[i] = 0;
      for (int j = 0; j < kStages - 1; ++j) crew_.array(j)[i] = 0;
    });
    if (!now.is_active) return;
    const double* ends = crew_.arguments.tape.ends + crew_.sample * problem_.tolerances.max_steps;
    const double begin = index > 0 ? ends[index - 1] : 0;
    const double length = ends[index] - begin;
    now.step = static_cast<float>(length);
    for (; now.times * problem_.interval > begin; --now.times) {
      float weights[kStages];
      tsit5::interpolation_weights(
          static_cast<float>((now.times * problem_.interval - begin) / length), weights);
      const float* adjoints =
          crew_.arguments.samples + (crew_.sample * problem_.times + now.times - 1) * crew_.floats;
      crew_.for_each([&](int i) { distribute(adjoints[i], weights, kStages, now.step, i); });
    }
  }

  const AnyCrew crew_;
  const Problem& problem_;
  float* const start_;  ///< The adjoint of the step's start.
  float* const carry_;  ///< That of its result, from the later step.
};

}  // namespace nearflow::cuda
