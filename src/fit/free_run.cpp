// Whether a model, left to itself, behaves like the data.
#include "fit/free_run.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "metrics/spectrum.hpp"

namespace nearflow {
namespace {

constexpr double kMostEscaped = 0.1;
constexpr int kSamplesPerTimescale = 7;
constexpr std::size_t kMostPoints = 20'000;
/// In standard deviations of the data. A run that spreads less has come to rest.
constexpr double kLeastSpread = 0.2;
/// In standard deviations of each coordinate: how far a run may lie off the data, beyond chance.
constexpr double kMostOffset = 0.12;

Points at_most(const Points& points, std::size_t count) {
  return points.every(divide_up(points.size(), count));
}

/// The distance within which nine in ten of `from` have a point of `to`.
double covering_distance(const Points& from, const PointTree& to) {
  const Points queries = at_most(from, 1000);
  std::vector<double> squares(queries.size());
  for (std::size_t i = 0; i < squares.size(); ++i)
    squares[i] = squared_distance(queries[i], to.points[to.nearest(queries[i], 1).at(0)]);
  std::ranges::sort(squares);
  return std::sqrt(squares[squares.size() * 9 / 10]);
}

}  // namespace

FreeRun run_freely(const Dynamics& model, const Points& states, const Config& config, double dt,
                   const Executor& executor) {
  const int d = states.dimension;
  const Points starts = spectrum_starts({states, {}}, config);
  const double radius = config.evaluate.escape_radius;
  const int samples = kSamplesPerTimescale * config.evaluate.lyapunov_length;
  const Points runs = model.rollout(starts, config.rollout(samples, 1.0 / kSamplesPerTimescale, dt),
                                    *make_cpu_backend(executor), executor);

  FreeRun run{{d, {}}, {}, {}};
  double escaped = 0;
  double resting = 0;
  for (int start = 0; start < static_cast<int>(starts.size()); ++start) {
    const Points late = runs.part({start * samples + samples / 2, samples - samples / 2});
    if (std::isnan(late.values.back())) {
      ++escaped;
      continue;
    }
    if (mean(Scaling::of(late).std) < kLeastSpread) ++resting;
    run.states.push_back(late.values);
  }
  const auto count = static_cast<double>(starts.size());
  if (escaped > kMostEscaped * count) {
    run.fault = fmt::format("the model's free run escapes from {:.0f}% of its starts",
                            100 * escaped / count);
  } else if (resting > count / 2) {
    run.fault = "the model's free run comes to rest, as that of noise through a filter does";
  } else {
    run.fault = Resemblance(states).fault_of(run.states);
  }
  if (run.fault.empty())
    run.spectrum = measure_spectrum(model, starts, config, 1, radius, executor);
  if (run.spectrum.lost_fraction > 2 * kMostEscaped)
    return {run.states, "the model's free run escapes", {}};
  return run;
}

Resemblance::Resemblance(const Points& states)
    : states_(states), tree_(at_most(states, kMostPoints)) {
  // One half of the data lies this far from the other, so a perfect model would too.
  const Split halves =
      hold_out(Series::of_equal_runs(states, static_cast<int>(states.size())), 0.5, 8);
  const double own_distance = covering_distance(
      halves.held_out.points, PointTree(at_most(halves.kept.points, kMostPoints / 2)));
  allowed_ = 2 * own_distance + kMostOffset * std::sqrt(states.dimension);
}

std::string Resemblance::fault_of(const Points& run) const {
  if (covering_distance(run, tree_) > allowed_) return "the model's free run leaves the data";
  if (covering_distance(states_, PointTree(at_most(run, kMostPoints))) > allowed_)
    return "the model's free run visits only a part of the data";
  return "";
}

}  // namespace nearflow
