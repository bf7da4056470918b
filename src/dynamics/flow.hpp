// Adaptive Runge-Kutta steps, or a map's iterations, in double for many trajectories at once. The
// arithmetic is spelled out so that it gives the same bits on every processor.
#pragma once

#include "dynamics/dynamics.hpp"

namespace nearflow {

enum class Scheme {
  kTsit5,
  kDop853,  ///< Of eighth order, so it needs far fewer evaluations at tight tolerances.
};

struct FlowSpec {
  int stops = 1;  ///< Steps land exactly on interval, 2 interval, ...
  double interval = 0;
  Tolerances tolerances;
  double escape_radius = 100;
  bool give_up_together = false;  ///< Once one trajectory is lost, the rest may be left undone.
  Scheme scheme = Scheme::kTsit5;

  /// The time of a stop. A map stops at its nearest iteration.
  double time_of(int stop, const Dynamics& dynamics) const {
    const double step = dynamics.map_interval();
    return step > 0 ? step * std::round(stop * interval / step) : stop * interval;
  }
};

/// One block of trajectories, optionally with tangent vectors.
class BlockFlow {
 public:
  BlockFlow(const Dynamics& field, int tangents, int lanes);

  /// Makes `run` take every lane to its last stop, or until it escapes or runs out of steps.
  /// `after_step` follows every attempted step, and may rescale `state` and `slope` alike.
  void observe(std::function<void(int lane, int stop)> at_stop,
               std::function<void()> after_step = {}) {
    at_stop_ = std::move(at_stop);
    after_step_ = std::move(after_step);
  }
  /// The blocks share a field, and each call of it.
  static void run(std::span<BlockFlow> blocks, const FlowSpec& spec, const Executor& executor);

  bool has_lost_one(const FlowSpec& spec) const {
    return std::count(stops_, stops_ + lanes_, spec.stops) < lanes_;
  }

  /// [component][kBlock], for the state and then each tangent.
  double* state() { return state_.data(); }
  double* slope() { return slopes_.data(); }
  /// After an attempted step: its length, and the time from its start to the next stop.
  double step(int lane) const { return steps_[lane]; }
  double left(int lane) const { return left_[lane]; }

 private:
  struct Verdicts {
    double errors[kBlock];  ///< Mean squares, so one is still the limit.
    double factors[kBlock];
    double squared_norms[kBlock];
  };

  void iterate(const FlowSpec& spec, const Executor& executor);
  /// Sets up a stage of each lane's step.
  BlockCall stage_call(const FlowSpec& spec, int stage);
  /// Takes the steps that are accepted.
  Verdicts judge_step(const FlowSpec& spec);
  void conclude_step(const FlowSpec& spec);

  const Dynamics& field_;
  int tangents_;
  int lanes_;
  std::vector<double> state_;
  std::vector<double> slopes_;
  std::vector<double> trial_;
  std::vector<double> zeros_;
  std::vector<double> errors_;
  std::function<void(int, int)> at_stop_;
  std::function<void()> after_step_;
  double left_[kBlock] = {};  ///< Time to the next stop; zero in a lane that is done.
  double proposed_[kBlock] = {};
  double steps_[kBlock] = {};
  int stops_[kBlock] = {};
  int running_ = 0;
};

/// Calls visit(range of points) in parallel, for blocks of about equal size.
void for_each_block(const Points& points, const Executor& executor,
                    const std::function<void(Range)>& visit);

/// Runs a block from each few of `starts`, once `prepare` has seen it with its states loaded.
void run_blocks(const Dynamics& field, const Points& starts, int tangents, const FlowSpec& spec,
                const Executor& executor, const std::function<void(BlockFlow&, Range)>& prepare);

/// Point i * (stops + 1) + s is start i at time s * interval, or NaN once that is lost.
Points sample_flow(const Dynamics& field, const Points& starts, const FlowSpec& spec,
                   const Executor& executor);

}  // namespace nearflow
