// The past of the states that System::sample_attractor gives. Chaos cannot be run backwards, so the
// burn-in is run again with the very same steps, and watched.
#include <fmt/format.h>

#include "dynamics/flow.hpp"
#include "dynamics/system.hpp"

namespace nearflow {
namespace {

/// Fills in the rows that each accepted step passes, by Hermite's cubic.
struct Watcher {
  void operator()() {
    const int d = histories.dimension;
    // The step's verdict is in the state already, and not yet in the time that is left.
    for (int lane = 0; lane < lanes.count; ++lane) {
      const bool has_moved = !std::ranges::all_of(Range{0, d}.indices(), [&](int c) {
        return flow.state()[c * kBlock + lane] == before[c * kBlock + lane];
      });
      if (!has_moved) continue;
      const double step = flow.step(lane);
      const double left = flow.left(lane);
      for (int back = std::min<double>(rows - 1, left / dt); back >= 0 && back * dt >= left - step;
           --back) {
        const double s = (left - back * dt) / step;
        for (int c = 0, at = lane; c < d; ++c, at += kBlock) {
          const double change =
              periods.has(c) ? std::remainder(flow.state()[at] - before[at], periods.periods[c])
                             : flow.state()[at] - before[at];
          histories[std::size_t(lanes.first + lane) * rows + rows - 1 - back][c] =
              back == 0 ? flow.state()[at]
                        : before[at] + s * s * (3 - 2 * s) * change +
                              step * s * (1 - s) * ((1 - s) * slopes[at] - s * flow.slope()[at]);
        }
      }
    }
    std::copy_n(flow.state(), before.size(), before.begin());
    std::copy_n(flow.slope(), slopes.size(), slopes.begin());
  }

  BlockFlow& flow;
  Range lanes;
  int rows;
  double dt;
  const Cycles& periods;
  Points& histories;
  std::vector<double> before, slopes;
};

}  // namespace

Points System::histories(int count, Random random, int rows, double dt,
                         const Executor& executor) const {
  const double burn_in = settings_.burn_in;
  if (rows * dt > burn_in / 2)
    throw SettingError("system.burn_in",
                       fmt::format("a history of {} rows needs a burn_in of at least {:.3g}", rows,
                                   2 * rows * dt));
  const Points starts = settings_.random_states(count, random);
  Points all = Points::zeros(std::size_t(count) * rows, dimension());
  if (field_->on_grid() == nullptr) {
    run_blocks(*field_, starts, 0, spec_of(1, burn_in), executor,
               [&](BlockFlow& flow, Range lanes) {
                 const std::vector<double> first(flow.state(), flow.state() + dimension() * kBlock);
                 flow.observe([](int, int) {},
                              Watcher{flow, lanes, rows, dt, field_->cycles, all, first, first});
               });
    return all;
  }
  // A grid's burn-in has stops, and each row follows from the last stop before it.
  const double leg = burn_in / kLegsOnGrid;
  const Points stops = trajectories(starts, kLegsOnGrid, leg, executor);
  Points states;
  for (int row = 0, last = -1; row < rows; ++row) {
    const double time = burn_in - (rows - 1 - row) * dt;
    const auto stop = static_cast<int>(time / leg + 1e-9);
    const bool is_new = std::exchange(last, stop) != stop;
    if (is_new) states = stops.every(kLegsOnGrid + 1, stop);
    if (const double ahead = is_new ? time - stop * leg : dt; ahead > 1e-9 * leg)
      states = trajectories(states, 1, ahead, executor).every(2, 1);
    for (int i = 0; i < count; ++i)
      std::ranges::copy(states[i], all[std::size_t(i) * rows + row].begin());
  }
  return all;
}

}  // namespace nearflow
