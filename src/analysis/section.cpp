// Poincare sections, in a model's own coordinates.
#include "analysis/section.hpp"

#include "core/statistics.hpp"
#include "dynamics/linearise.hpp"

namespace nearflow {
namespace {

constexpr int kFineSamples = 128;

/// Hermite's cubic between two samples, and its slope, at a share of the way.
std::pair<double, double> hermite(double from, double to, double rise_from, double rise_to,
                                  double s) {
  const double square = 3 * (to - from) - 2 * rise_from - rise_to;
  const double cube = 2 * (from - to) + rise_from + rise_to;
  return {from + s * (rise_from + s * (square + s * cube)),
          rise_from + s * (2 * square + 3 * s * cube)};
}

/// Central differences.
Points rates_of_samples(const Points& run, double dt) {
  Points rates = Points::zeros(run.size(), run.dimension);
  for (std::size_t i = 0; i < run.size(); ++i) {
    const std::size_t before = i > 0 ? i - 1 : i;
    const std::size_t after = std::min(i + 1, run.size() - 1);
    for (int c = 0; c < run.dimension; ++c)
      rates[i][c] = (run[after][c] - run[before][c]) / dt / static_cast<double>(after - before);
  }
  return rates;
}

}  // namespace

Crossings cross_samples(const Dynamics& model, const Points& run, Section section, double dt) {
  Crossings found{{run.dimension, {}}, {}};
  const Points rates = model.is_map() ? rates_of_samples(run, dt) : velocities(model, run);
  for (std::size_t i = 0; i + 1 < run.size() && !std::isnan(run[i + 1][0]); ++i) {
    const auto at = [&](int c, double s) {
      const double next =
          model.cycles.has(c)
              ? run[i][c] + std::remainder(run[i + 1][c] - run[i][c], model.cycles.periods[c])
              : run[i + 1][c];
      return hermite(run[i][c], next, dt * rates[i][c], dt * rates[i + 1][c], s);
    };
    const auto is_past = [&](double s) {
      const auto [value, slope] = at(section.coordinate, s);
      return std::isnan(section.level) ? slope <= 0 : value >= section.level;
    };
    double share = 0;
    if (!model.is_map() || section.lies_between_steps) {
      if (is_past(0) || !is_past(1)) continue;
      for (int halving = 1; halving <= 40; ++halving)
        share += is_past(share + std::ldexp(1, -halving)) ? 0 : std::ldexp(1, -halving);
    }
    for (int c = 0; c < run.dimension; ++c) found.states.values.push_back(at(c, share).first);
    found.times.push_back((static_cast<double>(i) + share) * dt);
  }
  return found;
}

std::vector<Crossings> cross(const Dynamics& model, const Points& starts, Section section,
                             int cycles, double timescale, const Executor& executor) {
  FlowSpec spec = precise_flow(cycles, timescale);
  spec.interval = model.is_map() ? model.map_interval() : timescale / kFineSamples;
  spec.stops = static_cast<int>(std::round(cycles * timescale / spec.interval));
  spec.scheme = Scheme::kTsit5;
  const Points runs = sample_flow(model, starts, spec, executor);
  std::vector<Crossings> all(starts.size());
  executor.for_each(static_cast<int>(all.size()), [&](int i) {
    all[i] = cross_samples(model, runs.part({i * (spec.stops + 1), spec.stops + 1}), section,
                           spec.interval);
  });
  return all;
}

Section choose_section(const Dynamics& model, const Attractor& attractor,
                       const Executor& executor) {
  constexpr int kTrialCycles = 100;
  // Of coordinates that are nearly as even, the first is taken.
  constexpr double kClearlyBetter = 0.8;
  if (model.cycles.ends_in_time) return {model.dimension() - 1, 0};
  Section best;
  double least = INFINITY;
  for (int c = 0; c < model.dimension() && !model.is_map(); ++c) {
    std::vector<double> times = cross(model, attractor.starts.part({0, 1}), {c}, kTrialCycles,
                                      attractor.timescale, executor)[0]
                                    .times;
    if (times.size() < 3) continue;
    std::adjacent_difference(times.begin(), times.end(), times.begin());
    const auto intervals = std::span(times).subspan(1);
    const double unevenness = standard_deviation(intervals) / mean(intervals) + 0.01;
    if (unevenness < kClearlyBetter * least)
      std::tie(best, least) = std::pair(Section{c}, unevenness);
  }
  return best;
}

}  // namespace nearflow
