// NRMSE over time, the valid prediction time, and sMAPE.
#include <fmt/format.h>

#include <limits>

#include "core/statistics.hpp"
#include "metrics/scoring.hpp"

namespace nearflow {
namespace {

/// Goes on with the forecasts whose `valid` rows fill the `span` that has been followed, from their
/// last states and the true ones. Returns the last span.
double follow_further(const Scoring& scoring, Points ours, Points theirs, double span,
                      std::vector<double>& valid) {
  const Dataset& data = scoring.truth.data;
  const EvaluateSettings& sizes = scoring.config.evaluate;
  const double limit = std::min(1e8, sizes.vpt_length * scoring.truth.time_unit / data.dt);
  // A forecaster is asked once, from the start, since its requests cannot depend on its answers.
  const bool asks_once = scoring.forecaster != nullptr;
  std::vector<int> open = Range{0, static_cast<int>(valid.size())}.indices();
  while (span < limit) {
    const double rows = asks_once ? limit : std::min(span, limit - span);
    const double stride = std::ceil(rows / (scoring.quick ? 40 : 1000));
    const auto samples = static_cast<int>(std::ceil(rows / stride));
    const double from = asks_once ? 0 : span;
    if (asks_once) {
      theirs = data.test.points.every(data.test.runs.front().count);
      ours =
          scoring.rollout(theirs, scoring.histories_of(kTestStream, static_cast<int>(valid.size())),
                          samples, stride * data.dt);
    }
    const auto of_open = [&](const Points& all) {
      const auto each = static_cast<int>(all.size() / open.size());
      Points some(all.dimension, {});
      for (int i = 0; i < std::ssize(open); ++i) {
        if (valid[open[i]] == span) some.push_back(all.part({i * each, each}).values);
      }
      return some;
    };
    ours = of_open(ours);
    theirs = of_open(theirs);
    std::erase_if(open, [&](int run) { return valid[run] != span; });
    if (open.empty()) break;
    if (!asks_once) ours = scoring.rollout(ours, {}, samples, stride * data.dt);
    theirs = data.standardised(scoring.system->trajectories(data.scaling.restore(theirs), samples,
                                                            stride * data.dt, scoring.executor));
    const Points a = scoring.truth.comparable(ours);
    const Points b = scoring.truth.comparable(theirs);
    for (std::size_t i = 0; i < open.size(); ++i) {
      for (int j = static_cast<int>((span - from) / stride) + 1;
           j <= samples &&
           scoring.nrmse(a[i * samples + j - 1], b[i * (samples + 1) + j]) <= sizes.vpt_threshold;
           ++j)
        valid[open[i]] = from + j * stride;
    }
    ours = ours.every(samples, samples - 1);
    theirs = theirs.every(samples + 1, samples);
    span = from + samples * stride;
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
    const int last = (length - 1) * stride;
    const double span = follow_further(scoring, forecasts.every(length - 1, length - 2),
                                       data.test.points.every(rows, last), last, valid_times);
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
