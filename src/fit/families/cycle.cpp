// A cycle of any shape whose pace, size and level wander or drift, and the trend that is left of it
// without the cycle.
#include <fmt/format.h>

#include <numbers>

#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "estimation/cycle_filter.hpp"
#include "fit/calibration.hpp"
#include "fit/family.hpp"
#include "fit/structural_candidate.hpp"
#include "signal/gaps.hpp"
#include "signal/oscillation.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using std::numbers::pi;
using enum CycleFilter::Entry;

/// From the columns to their first few principal components, each of unit size. The filter follows
/// those.
RowMatrix principal_axes(const Series& means) {
  const Points seen = without_gaps(means).points;
  const Eigensystem axes(matrix_of(seen).transpose() * matrix_of(seen) / seen.size());
  const MatrixXd turn =
      axes.vectors * (axes.values.array().max(0) + 1e-6).rsqrt().matrix().asDiagonal();
  return turn.rightCols(std::min(seen.dimension, CycleFilter::kMostChannels))
      .rowwise()
      .reverse()
      .transpose();
}

Candidate candidate_of(const Problem& problem, const CycleFilter& filter, const RowMatrix& axes,
                       int factor) {
  const auto n = static_cast<int>(filter.smoothed.rows());
  const auto forecaster = std::make_shared<CycleForecaster>();
  Structural& model = forecaster->model = {n + 1, problem.scaling};
  model.transition.topLeftCorner(n, n) = filter.transition();
  model.process_noise.diagonal().head(n) = filter.process_noise();
  model.size(kSize) = model.size(kSizeWander) = 1;
  model.angles.setZero(filter.harmonics(), n + 1);
  for (int k = 0; k < filter.harmonics(); ++k) model.angles(k, kPhase) = k + 1;
  const MatrixXd summing = summing_of(n);
  model.transition = summing * model.transition * inverse_of_upper(summing);
  model.process_noise = summing * model.process_noise;
  std::vector<int> seen{n};
  for (int at = kLevel; at < n; at += CycleFilter::kEntriesOfChannel) seen.push_back(at);
  forecaster->filter = filter.to_record();
  forecaster->filter.put("axes", extents(axes.rows(), axes.cols()), points_of(axes).values);
  return tracked_candidate(problem, forecaster, seen, states_of(filter, factor), filter.weights);
}

/// The slope of a straight line through some values, and their scatter about it.
std::pair<double, double> line_through(const std::vector<double>& values) {
  const auto count = std::ssize(values);
  const Eigen::ArrayXd time = Eigen::ArrayXd::LinSpaced(count, 0, count - 1.0) - (count - 1.0) / 2;
  const Eigen::ArrayXd centred = Eigen::ArrayXd::Map(values.data(), count) - mean(values);
  const double slope = (time * centred).sum() / time.square().sum();
  return {slope, std::sqrt((centred - slope * time).square().mean())};
}

/// Measures the cycle in its longest run, and whether it is regular. False if it has too few turns.
bool describe(const CycleFilter& filter, const Series& data, double dt, Candidate& result) {
  const Range run = std::ranges::max(data.runs, {}, &Range::count);
  const auto states = filter.smoothed.middleCols(run.first, run.count);
  std::vector<double> periods;
  std::vector<double> sizes;
  std::vector<double> swings;
  std::vector<double> residuals;
  double begun = 0;
  for (int t = 1; t < run.count; ++t) {
    const double end = states(kPhase, 0) + 2 * pi * static_cast<double>(periods.size() + 1);
    if (states(kPhase, t) >= end) {
      const double time =
          t - (states(kPhase, t) - end) / (states(kPhase, t) - states(kPhase, t - 1));
      periods.push_back((time - std::exchange(begun, time)) * dt);
    }
    sizes.push_back(states(kSize, t) + states(kSizeWander, t));
    const double swing = data.points[run.first + t][0] - states(kLevel, t);
    if (std::isnan(swing)) continue;
    swings.push_back(swing);
    residuals.push_back(swing - filter.wave(run.first + t));
  }
  if (std::ssize(periods) < 3) return false;
  const double period = mean(periods);
  const auto [lengthening, scatter] = line_through(periods);
  const auto [growth, size_scatter] = line_through(sizes);
  const double drift = lengthening * static_cast<double>(periods.size()) / period;
  const double rise = states(kLevel, run.count - 1) - states(kLevel, 0);
  result.measures = {{"period", period}, {"jitter", scatter / period}, {"decay", -growth / dt}};
  result.description = fmt::format("a noisy cycle with a period of {:.4g} and {:.2g}% of jitter",
                                   period, 100 * scatter / period);
  // Only what shows at a glance is named.
  if (std::abs(drift) > 0.02 + scatter / period)
    result.description += fmt::format(", whose period drifts by {:+.0f}%", 100 * drift);
  if (std::abs(growth) * run.count > 0.1 + 2 * size_scatter)
    result.description += fmt::format(", which {} at a rate of {:.2g}",
                                      growth < 0 ? "decays" : "grows", std::abs(growth) / dt);
  if (std::abs(rise) > 2 * standard_deviation(swings)) result.description += ", on a trend";
  result.is_regular =
      std::ssize(periods) >= calibrated::kLeastCycles &&
      scatter / period < calibrated::kMostJitter && size_scatter < calibrated::kMostSizeScatter &&
      standard_deviation(residuals) < calibrated::kMostLeft * standard_deviation(swings);
  if (result.is_regular) result.exponents = result.errors = {0};
  if (!result.is_regular) result.fault = "it is too irregular for a cycle";
  return true;
}

/// Pulses spread their power over many lines, and much jitter blurs those.
std::optional<CycleFilter> from_crossings(const Series& data, const Series& filled) {
  const Points guess = phase_of_crossings(filled);
  if (guess.size() == 0) return {};
  const Range run = std::ranges::max(data.runs, {}, &Range::count);
  const double period = 2 * pi * (run.count - 1) / (guess[run.end() - 1][0] - guess[run.first][0]);
  // A filter that expects too steady a phase loses it, and no likelihood then leads back.
  std::vector<double> slips{0};
  const int turn = std::max(1, static_cast<int>(period));
  for (int i = run.first + turn; i + turn < run.end(); i += turn)
    slips.push_back(std::abs(guess[i + turn][0] - 2 * guess[i][0] + guess[i - turn][0]));
  return CycleFilter(data, guess, period, 0.01 + median(slips));
}

}  // namespace

std::vector<Candidate> fit_cycle(const Contest& contest, const Executor& executor) {
  constexpr int kMostHarmonic = 6, kMostSubharmonic = 4;
  const Problem& problem = contest.problem;
  if (std::isnan(problem.oscillation)) return {};
  const int factor =
      std::max(1, static_cast<int>(std::min(problem.oscillation / 20, problem.period / 10)));
  const Series means = problem.means(factor);
  const RowMatrix axes = principal_axes(means);
  const Series data = components_of(means, axes);
  const Series filled = with_gaps_filled(data);
  // The strongest line may be a harmonic. The phase is then that of the fundamental or, where that
  // is weak, as after a period doubling, a fraction of the line's own.
  std::optional<CycleFilter> best;
  const Points strongest = demodulate(filled, problem.oscillation / factor);
  for (int harmonic = 1; harmonic <= kMostHarmonic; ++harmonic) {
    const double period = harmonic * problem.oscillation / factor;
    if (3 * period > data.longest_run()) break;
    std::vector<Points> guesses;
    if (harmonic > 1) guesses.push_back(demodulate(filled, period));
    if (harmonic <= kMostSubharmonic) {
      Points& own = guesses.emplace_back(strongest);
      for (std::size_t i = 0; i < own.size(); ++i) own[i][0] /= harmonic;
    }
    for (const Points& guess : guesses) {
      CycleFilter filter(data, guess, period);
      filter.fit(0, executor);
      if (filter.is_fundamental() && (!best || filter.cost < best->cost)) best = std::move(filter);
    }
  }
  std::array filters{std::move(best), from_crossings(data, filled)};
  executor.for_each(2, [&](int k) {
    if (!filters[k]) return;
    filters[k]->fit(4, executor);
    filters[k]->track_all();
  });
  std::vector<Candidate> found;
  for (const auto& filter : filters) {
    if (!filter || std::isinf(filter->cost)) continue;
    Candidate result = candidate_of(problem, *filter, axes, factor);
    // A filter that has lost the cycle may leave no finite state.
    if (!std::isnan(result.noise[0]) && describe(*filter, data, factor * problem.grid.dt, result))
      found.push_back(result);
  }
  return found;
}

std::vector<Candidate> fit_trend(const Contest& contest, const Executor& executor) {
  const Problem& problem = contest.problem;
  const int factor =
      std::max(1, static_cast<int>(std::min(std::fmin(problem.period, problem.oscillation) / 10,
                                            problem.scored_past() / 20.0)));
  const Series means = problem.means(factor);
  if (without_gaps(means).points.size() < kLeastRows / 2) return {};
  const RowMatrix axes = principal_axes(means);
  CycleFilter filter(components_of(means, axes), {},
                     std::min<double>(problem.period, problem.typical_run()) / factor);
  filter.fit(4, executor);
  filter.track_all();
  if (std::isinf(filter.cost)) return {};
  Candidate result = candidate_of(problem, filter, axes, factor);
  result.description = "a transient or a trend, with red noise";
  return {result};
}

}  // namespace nearflow
