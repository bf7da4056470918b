// A true system that noise drives, with its typical states and time scale.
#include "dynamics/stochastic_system.hpp"

#include <numbers>

#include "core/series.hpp"
#include "core/statistics.hpp"
#include "dynamics/paths.hpp"

namespace nearflow {
namespace {

/// In stops: the median over the variables, from the lag at which a fifth of the correlation is
/// gone.
double period_of_paths(const Points& paths, int length) {
  constexpr double kFall = 0.2;
  const Series all = Series::of_equal_runs(paths, length);
  std::vector<double> periods;
  for (int c = 0; c < paths.dimension; ++c) {
    const std::vector<double> values = paths.coordinate(c);
    const double variance = std::pow(standard_deviation(values), 2);
    double fall = 0;
    int lag = 0;
    while (fall < kFall && 2 * lag < length) {
      lag += 1 + lag / 8;
      const std::vector<std::uint32_t> starts = all.window_starts(lag);
      fall = 0;
      for (const std::uint32_t at : starts)
        fall += std::pow(values[at + lag] - values[at], 2) / 2 / variance /
                static_cast<double>(starts.size());
    }
    if (fall > 0)
      periods.push_back(2 * std::numbers::pi * lag / std::acos(1 - std::min(1.0, fall)));
  }
  return periods.empty() ? length : median(periods);
}

}  // namespace

StochasticSystem::StochasticSystem(const SystemSettings& given, std::uint32_t seed,
                                   const Executor& executor)
    : settings(given.written_out()),
      field_(settings.field()),
      random_(seed, Purpose::kProcessNoise) {
  constexpr int kPaths = 32, kStops = 600, kLegs = 40;
  settings.refuse_inputs();
  states = settings.random_states(kPaths, {seed, Purpose::kInitialStates});
  // The step follows the states, so the legs start short.
  for (int leg = 0; leg < kLegs && settings.burn_in > 0; ++leg) {
    const double time = settings.burn_in * std::pow(1.3, leg - kLegs) * 0.3;
    states = path(states, 1, std::max(settings.step, time), executor).every(2, 1);
  }
  const double rate = fastest_rate(*field_, states);
  const double interval = field_->is_map() ? settings.step : (rate > 0 ? 0.5 / rate : 1);
  states = path(states, kStops - 1, interval, executor);
  const double pinned = settings.timescale > 0 ? settings.timescale : settings.drive_period;
  timescale = field_->is_map() ? std::max(pinned, settings.step)
              : pinned > 0     ? pinned
                               : interval * period_of_paths(states, kStops);
}

Points StochasticSystem::path(const Points& start, int stops, double interval,
                              const Executor& executor) {
  // The last few halvings of a path's step cost little, and guard its rare wide swings.
  constexpr int kLeastSteps = 4;
  const int steps = std::max(kLeastSteps, steps_of_paths(*field_, states, interval));
  Points paths = sample_paths(*field_, start, {stops, interval, steps, 1e30}, random_, executor);
  if (std::ranges::any_of(paths.values, [](double x) { return std::isnan(x); }))
    throw SettingError("system.diffusion",
                       "the system escapes: a path grew without bound, or noise took it out of the "
                       "domain of a function. Check the equations, and write sqrt(max(0, x)) where "
                       "the noise may make x negative");
  return paths;
}

}  // namespace nearflow
