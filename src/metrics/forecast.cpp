// NRMSE over time, the valid prediction time, and sMAPE.
#include <fmt/format.h>

#include <limits>

#include "core/statistics.hpp"
#include "metrics/scoring.hpp"

namespace nearflow {
namespace {

/// Forecasts again, and ever further, from those starts whose `valid` rows fill the `span` that has
/// been followed. Returns the last span.
double follow_further(const Scoring& scoring, const Points& starts, double span,
                      std::vector<double>& valid) {
  constexpr int kSamples = 1000;
  const Dataset& data = scoring.truth.data;
  const EvaluateSettings& sizes = scoring.config.evaluate;
  const double limit = std::min(1e8, sizes.vpt_length * scoring.truth.time_unit / data.dt);
  // What a forecaster is asked cannot depend on its answers.
  const bool asks_once = scoring.forecaster != nullptr;
  while (span < limit) {
    std::vector<std::size_t> open;
    Points from(starts.dimension, {});
    for (std::size_t run = 0; run < valid.size(); ++run) {
      if (valid[run] == span) from.push_back(starts[open.emplace_back(run)]);
    }
    if (open.empty() && !asks_once) break;
    const double end = asks_once ? limit : std::min(limit, 4 * span);
    const double stride = std::ceil(end / kSamples);
    const auto samples = static_cast<int>(std::ceil(end / stride));
    const Points ours = scoring.truth.comparable(
        scoring.rollout(asks_once ? starts : from,
                        scoring.histories_of(kTestStream, static_cast<int>(starts.size())), samples,
                        stride * data.dt));
    if (open.empty()) break;
    const Points theirs = scoring.truth.comparable(data.standardised(scoring.system->trajectories(
        data.scaling.restore(from), samples, stride * data.dt, scoring.executor)));
    for (std::size_t i = 0; i < open.size(); ++i) {
      double& own = valid[open[i]];
      for (int j = static_cast<int>(span / stride) + 1;
           own >= span && j <= samples &&
           scoring.nrmse(ours[(asks_once ? open[i] : i) * samples + j - 1],
                         theirs[i * (samples + 1) + j]) <= sizes.vpt_threshold;
           ++j)
        own = j * stride;
    }
    span = samples * stride;
  }
  return span;
}

/// Over the first Lyapunov time, in the system's own units and from 0 to 200.
double smape(const Scoring& scoring, const Points& forecasts, int samples, int stride) {
  const Dataset& data = scoring.truth.data;
  const Points ours = data.scaling.restore(forecasts);
  const Points theirs = data.scaling.restore(data.test.points);
  const double count =
      std::clamp<double>(std::round(scoring.truth.time_unit / data.dt / stride), 1, samples);
  std::vector<double> errors;
  for (std::size_t run = 0; run < data.test.runs.size(); ++run) {
    for (int j = 1; j <= count; ++j) {
      for (int c = 0; c < data.cycles.own(ours.dimension); ++c) {
        const double a = ours[run * samples + j - 1][c];
        const double b = theirs[data.test.runs[run].first + j * stride][c];
        errors.push_back(a == b ? 0 : std::fmin(1, std::abs(a - b) / (std::abs(a) + std::abs(b))));
      }
    }
  }
  return 200 * mean(errors);
}

}  // namespace

void score_forecast(const Scoring& scoring, Record& scores) {
  const Dataset& data = scoring.truth.data;
  const int d = data.test.points.dimension;
  const int rows = data.test.runs.front().count;
  const int stride = scoring.quick ? std::clamp(rows / 40, 1, 25) : 1;
  const int length = (rows - 1) / stride + 1;
  const std::size_t runs = data.test.runs.size();
  const double threshold = scoring.config.evaluate.vpt_threshold;
  const Points forecasts = scoring.rollout(
      data.test.points.every(rows), scoring.histories_of(kTestStream, static_cast<int>(runs)),
      length - 1, stride * data.dt);
  const Points ours = scoring.truth.comparable(forecasts);
  const Points theirs = scoring.truth.comparable(data.test.points);

  std::vector<double> mean_nrmse(length);
  std::vector<double> valid_times;
  for (std::size_t run = 0; run < runs; ++run) {
    double valid = 0;  // In rows.
    double before = 0;
    for (int j = 1; j < length; ++j) {
      const double nrmse = scoring.nrmse(ours[run * (length - 1) + j - 1],
                                         theirs[run * rows + std::size_t(j) * stride]);
      mean_nrmse[j] += std::isnan(nrmse) ? std::numeric_limits<double>::infinity()
                                         : nrmse / static_cast<double>(runs);
      if (!(before <= threshold)) continue;
      // Among the rows that a stride skips, the error is taken to grow linearly.
      if (nrmse > threshold) valid += std::floor(stride * (threshold - before) / (nrmse - before));
      if (nrmse <= threshold) valid += stride;
      before = nrmse;
    }
    valid_times.push_back(valid);
  }
  if (scoring.truth.chaotic) {
    const double span =
        follow_further(scoring, data.test.points.every(rows), (length - 1) * stride, valid_times);
    if (const auto lasting = std::ranges::count(valid_times, span); lasting > 0)
      scores.texts["vpt"] = fmt::format(
          "{} of {} forecasts were still valid after {:.3g} Lyapunov times, where "
          "evaluate.vpt_length ends them, so the VPT is a lower bound",
          lasting, runs, span * data.dt / scoring.truth.time_unit);
    for (double& valid : valid_times) valid = valid * data.dt / scoring.truth.time_unit;
  } else {
    std::ranges::fill(valid_times, NAN);
    scores.texts["vpt"] = "there is no VPT, since the system has no positive Lyapunov exponent";
  }
  scores.put("vpt", mean(valid_times));
  scores.put("smape", smape(scoring, forecasts, length - 1, stride));
  scores.put("vpt_by_trajectory", valid_times);
  scores.put_single("nrmse", extents(length), mean_nrmse);

  Points first(d, {});
  first.push_back(data.test.points[0]);
  for (int j = 0; j + 1 < length; ++j) first.push_back(forecasts[j]);
  scores.put_single("forecast", extents(length, d), first.values);
}

}  // namespace nearflow
