// NRMSE over time, and the valid prediction time.
#include <limits>

#include "core/statistics.hpp"
#include "metrics/scoring.hpp"

namespace nearflow {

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
      const double nrmse =
          std::sqrt(squared_distance(ours[run * (length - 1) + j - 1],
                                     theirs[run * rows + std::size_t(j) * stride]) /
                    data.cycles.own(d));
      mean_nrmse[j] += std::isnan(nrmse) ? std::numeric_limits<double>::infinity()
                                         : nrmse / static_cast<double>(runs);
      if (!(before <= threshold)) continue;
      // Among the rows that a stride skips, the error is taken to grow linearly.
      if (nrmse > threshold) valid += std::floor(stride * (threshold - before) / (nrmse - before));
      if (nrmse <= threshold) valid += stride;
      before = nrmse;
    }
    valid_times.push_back(scoring.truth.chaotic ? valid * data.dt / scoring.truth.time_unit
                                                : std::nan(""));
  }
  if (!scoring.truth.chaotic) {
    scores.texts["vpt"] = "there is no VPT, since the system has no positive Lyapunov exponent";
  }
  scores.put("vpt", mean(valid_times));
  scores.put("vpt_by_trajectory", valid_times);
  scores.put_single("nrmse", extents(length), mean_nrmse);

  Points first(d, {});
  first.push_back(data.test.points[0]);
  for (int j = 0; j + 1 < length; ++j) first.push_back(forecasts[j]);
  scores.put_single("forecast", extents(length, d), first.values);
}

}  // namespace nearflow
