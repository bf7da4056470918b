// The scores that the validation set gives, and so all that a search can select by.
#include "metrics/scoring.hpp"
#include "metrics/sinkhorn.hpp"

namespace nearflow {
namespace {

/// Stretches of a series, each of which is forecast from its first row.
struct Segments {
  std::vector<std::uint32_t> firsts;
  int length;

  Segments at_most(std::size_t most) const {
    Segments some{std::vector<std::uint32_t>(std::min(firsts.size(), most)), length};
    for (std::size_t i = 0; i < some.firsts.size(); ++i)
      some.firsts[i] = firsts[i * firsts.size() / some.firsts.size()];
    return some;
  }
  /// So many rows of each, which end at its row `last`.
  Points rows(const Series& series, int last, int count = 1) const {
    Points all(series.points.dimension, {});
    for (const std::uint32_t first : firsts)
      all.push_back(series.points.part({static_cast<int>(first) + last + 1 - count, count}).values);
    return all;
  }
  Points forecast(const Scoring& scoring, const Series& series, int samples) const {
    const int stride = (length - 1) / samples;
    return scoring.rollout(
        rows(series, 0), [&](int count) { return rows(series, 0, count); }, samples,
        stride * scoring.truth.data.dt);
  }
};

/// No row lies in two of them, or in one and the history of another. A forecaster would otherwise
/// be given its answers.
Segments apart(const Scoring& scoring, const Series& series) {
  const Config& config = scoring.config;
  const Dataset& data = scoring.truth.data;
  // A recording has a sampling of its own, and its segments last as many time scales as a system's.
  const double density = data.timescale / data.dt / config.data.samples_per_timescale;
  Segments all{
      {},
      static_cast<int>(std::clamp<double>(std::round(density * config.evaluate.sinkhorn_segment), 2,
                                          series.longest_run()))};
  const int before = scoring.forecaster != nullptr ? scoring.forecaster->history_rows - 1 : 0;
  for (const Range& run : series.runs) {
    for (int first = run.first + before; first + all.length <= run.end();
         first += before + all.length)
      all.firsts.push_back(first);
  }
  return all.at_most(config.evaluate.sinkhorn_points);
}

/// Compares the ends of segments with the model's forecasts of them. Forecasts get `noise` added,
/// so that a perfect model matches noisy ends as well as it matches clean ones.
double segment_divergence(const Scoring& scoring, const Series& series, double noise) {
  const EvaluateSettings& sizes = scoring.config.evaluate;
  const Segments segments = apart(scoring, series);
  if (segments.firsts.empty()) return NAN;
  Points forecasts = scoring.placed(segments.forecast(scoring, series, 1));
  Random random(scoring.config.data.seed, Purpose::kSelectionNoise);
  for (double& value : forecasts.values) value += noise * random.normal();
  const Points ends = scoring.points_of(segments.rows(series, segments.length - 1));
  const std::size_t stride = divide_up<std::size_t>(ends.size(), sizes.sinkhorn_points);
  return sinkhorn_divergence(
      scoring.points_of(forecasts).every(stride), ends.every(stride),
      {sizes.sinkhorn_epsilon, sizes.sinkhorn_threshold, sizes.sinkhorn_iterations},
      scoring.executor);
}

struct Skill {
  double valid_time = NAN;
  double error = NAN;  ///< The mean NRMSE over the first time scale.
};

Skill forecast_skill(const Scoring& scoring, const Series& series, double noise) {
  constexpr int kStarts = 64, kTimescales = 10, kLeastRows = 50;
  const Dataset& data = scoring.truth.data;
  const int period = std::max(1, static_cast<int>(std::lround(data.timescale / data.dt)));
  const int rows =
      std::clamp(series.longest_run() * 3 / 4, 1, std::max(kLeastRows, kTimescales * period));
  const Segments segments = (scoring.forecaster != nullptr && scoring.forecaster->history_rows > 1
                                 ? apart(scoring, series)
                                 : Segments{series.window_starts(rows), rows + 1})
                                .at_most(kStarts);
  if (segments.firsts.empty()) return {};
  const int samples = segments.length - 1;
  const Points ours =
      scoring.truth.comparable(scoring.placed(segments.forecast(scoring, series, samples)));
  const Points theirs = scoring.truth.comparable(segments.rows(series, samples, samples));
  // The noise on a start and on its targets must not end a forecast.
  const double threshold = std::hypot(scoring.config.evaluate.vpt_threshold, 3 * noise);
  const auto count = static_cast<double>(segments.firsts.size());
  Skill skill{0, 0};
  bool is_valid = true;
  for (std::size_t i = 0; i < ours.size(); ++i) {
    const double nrmse = scoring.nrmse(ours[i], theirs[i]);
    const auto row = static_cast<int>(i % samples);
    is_valid = (is_valid || row == 0) && nrmse <= threshold;
    if (is_valid) skill.valid_time += data.dt / scoring.truth.unit_of_time() / count;
    if (row < period) skill.error += nrmse / std::min(period, samples) / count;
  }
  return skill;
}

}  // namespace

void score_validation(const Scoring& scoring, Record& scores) {
  const Series& clean = scoring.truth.data.validation;
  if (scoring.system != nullptr) scores.put("sinkhorn", segment_divergence(scoring, clean, 0));
  scores.put("sinkhorn_noisy",
             segment_divergence(scoring, scoring.noisy_validation, scoring.noise));
  if (scoring.quick) return;
  if (scoring.system != nullptr)
    scores.put("validation_vpt", forecast_skill(scoring, clean, 0).valid_time);
  const Skill skill = forecast_skill(scoring, scoring.noisy_validation, scoring.noise);
  scores.put("validation_vpt_noisy", skill.valid_time);
  scores.put("forecast_error", skill.error);
}

}  // namespace nearflow
