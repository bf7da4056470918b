// The maximum mean discrepancy between a model's attractor and the true one.
#include "metrics/mmd.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "metrics/grid_scores.hpp"

namespace nearflow {
namespace {

Points survivors(const Points& points) {
  Points kept(points.dimension, {});
  for (std::size_t i = 0; i < points.size(); ++i) {
    if (!std::isnan(points[i][0])) kept.push_back(points[i]);
  }
  return kept;
}

/// Loses the runs that stay by their starts while the true ones leave. A sample of the attractor
/// that stands still keeps its distribution, whatever the model's own attractor is.
int lose_standing(const Scoring& scoring, const Points& followed, int samples, Points& states) {
  constexpr double kLeastShare = 0.1;
  const Points ours = scoring.truth.comparable(states);
  const Points theirs = scoring.truth.comparable(followed);
  const std::size_t runs = states.size() / samples;
  int count = 0;
  for (std::size_t run = 0; run < runs; ++run) {
    const std::size_t start = run * (followed.size() / runs);
    double true_reach = 0;
    for (int t = 1; t <= samples; ++t)
      true_reach = std::max(true_reach, scoring.nrmse(theirs[start], theirs[start + t]));
    bool stays = true_reach > scoring.config.evaluate.vpt_threshold;
    for (int t = 0; t < samples && stays; ++t)
      stays = scoring.nrmse(theirs[start], ours[run * samples + t]) < kLeastShare * true_reach;
    for (int t = 0; t < samples && stays; ++t) std::ranges::fill(states[run * samples + t], NAN);
    count += stays ? 1 : 0;
  }
  return count;
}

}  // namespace

MmdEstimates estimate_mmd(Backend& backend, const MmdKernel& kernel, const Points& x,
                          const Points& y, double within_y, bool scattered) {
  const Points kept = survivors(x);
  const double lost = scattered ? 0 : static_cast<double>(x.size() - kept.size());
  const double within =
      backend.kernel_sum(kernel, kept) + within_y + lost * (lost - 1) * kernel.at_zero();
  const double across = backend.kernel_sum(kernel, kept, y);
  const auto count = static_cast<double>(y.size());
  return {MmdWeights(kernel, Estimator::kBiased, count).combine(within, across),
          MmdWeights(kernel, Estimator::kPrinted, count).combine(within, across)};
}

void prepare_mmd(const System& system, const Config& config, Backend& backend,
                 const Executor& executor, Truth& truth) {
  const int count = config.evaluate.mmd_points;
  const int times = config.evaluate.mmd_times;
  const double spacing = config.evaluate.mmd_length / (times - 1);
  const auto ensemble = [&](Stream stream) {
    const Points starts = system.sample_attractor(
        count, Random(config.data.seed, Purpose::kInitialStates, stream), executor);
    return truth.data.scaling.standardise(
        system.trajectories(starts, times - 1, spacing * truth.time_unit, executor));
  };
  const Points followed = ensemble(kEnsembleStream);
  const Points other = ensemble(kBaselineStream);

  const MmdKernel kernel{config.evaluate.bandwidths};
  std::vector<double> clock;
  std::vector<double> within;
  std::vector<double> baseline;
  for (int t = 0; t < times; ++t) {
    const Points y = truth.points_of(followed.every(times, t), config);
    clock.push_back(t * spacing);
    within.push_back(backend.kernel_sum(kernel, y));
    baseline.push_back(estimate_mmd(backend, kernel, truth.points_of(other.every(times, t), config),
                                    y, within.back())
                           .biased);
  }
  std::vector<double> snapshots;
  for (const Points* sample : {&followed, &other}) {
    for (const int t : {0, (times - 1) / 2, times - 1}) {
      const Points points = sample->every(times, t);
      snapshots.insert(snapshots.end(), points.values.begin(), points.values.end());
    }
  }
  Record& record = truth.prepared;
  record.put("work/ensemble", extents(count, times, system.dimension()), followed.values);
  record.put("work/ensemble_sums", within);
  record.put("mmd_times", clock);
  record.put("mmd_baseline", mean(baseline));
  record.put("mmd_baseline_over_time", baseline);
  record.put_single("attractor_samples", extents(2, 3, count, system.dimension()), snapshots);
}

void score_mmd(const Scoring& scoring, Record& scores) {
  const Record& prepared = scoring.truth.prepared;
  const std::vector<double>& clock = prepared.values("mmd_times");
  const int all_times = static_cast<int>(clock.size());
  const int times = scoring.quick ? 2 : all_times;
  const Points followed(scoring.truth.data.test.points.dimension, prepared.values("work/ensemble"));
  const Points starts = followed.every(all_times);
  // A solver's errors shift no statistic where trajectories forget them: they must be drawn back
  // to an attractor, and mix on it.
  const std::vector<double>& spectrum = scoring.truth.spectrum;
  const bool forgets =
      scoring.truth.chaotic && std::reduce(spectrum.begin(), spectrum.end()) < -spectrum[0];
  const Points states = scoring.rollout(
      starts, scoring.histories_of(kEnsembleStream, static_cast<int>(starts.size())), times - 1,
      clock[1] * scoring.truth.time_unit, forgets ? scoring.config.evaluate.mmd_tolerance : 0);

  Points moving = states;
  const bool is_early = scoring.config.is_early();
  // A few runs come back to their starts by chance, and so may be few in a model's too.
  if (const int standing = lose_standing(scoring, followed, times - 1, moving);
      is_early || 10 * standing < std::ssize(starts.values) / starts.dimension) {
    moving = states;
  } else {
    scores.texts["mmd"] =
        fmt::format("{} of {} runs hardly left their starts, and count as lost in the MMD²",
                    standing, starts.size());
  }
  std::vector<double> biased;
  std::vector<double> printed;
  for (int t = 0; t < times; ++t) {
    const MmdEstimates estimates =
        estimate_mmd(scoring.backend, {scoring.config.evaluate.bandwidths},
                     scoring.points_of(t == 0 ? starts : moving.every(times - 1, t - 1)),
                     scoring.points_of(followed.every(all_times, t)),
                     prepared.values("work/ensemble_sums")[t], is_early);
    biased.push_back(estimates.biased);
    printed.push_back(estimates.printed);
  }
  const Points last = states.every(times - 1, times - 2);
  if (!scoring.truth.data.grid.shape.empty()) {
    std::array<Points, 2> late{Points(last.dimension, {}), Points(last.dimension, {})};
    for (int t = std::max(1, times / 2); t < times; ++t) {
      late[0].push_back(states.every(times - 1, t - 1).values);
      late[1].push_back(followed.every(all_times, t).values);
    }
    score_power(scoring, late[0], late[1], scores);
  }
  scores.put("mmd", biased.back());
  scores.put("mmd_printed", printed.back());
  scores.put("mmd_plateau", mean(std::span(biased).subspan(times / 2)));
  scores.put("escaped",
             1 - static_cast<double>(survivors(last).size()) / static_cast<double>(last.size()));
  scores.put("mmd_over_time", biased);
  scores.put("mmd_printed_over_time", printed);
  scores.put_single("attractor_sample", extents(last.size(), last.dimension), last.values);
}

}  // namespace nearflow
