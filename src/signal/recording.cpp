// From measured series to states that a model can be trained on.
#include "signal/recording.hpp"

#include <fmt/format.h>

#include <numbers>

#include "core/error.hpp"
#include "core/statistics.hpp"
#include "signal/embedding.hpp"
#include "signal/latent.hpp"
#include "signal/own_times.hpp"
#include "signal/signal.hpp"
#include "signal/smoothing.hpp"

namespace nearflow {
namespace {

/// Thinning leaves between this many samples to a time scale and twice as many.
constexpr double kLeastSamplesPerTimescale = 70;
constexpr double kDelaysPerTimescale = 10;
constexpr int kLeastRun = 8;

void require_rows(const Series& series, int horizon, const std::string& when) {
  int rows = 0;
  for (const Range& run : series.runs) rows += run.count > horizon ? run.count : 0;
  if (rows >= kLeastRowsOfFlow) return;
  throw TooLittleData(fmt::format(
      "too little data: {} rows{} lie in runs of more than {}, and at least {} are needed", rows,
      when, horizon, kLeastRowsOfFlow));
}

Series standardised(Series series) {
  series.points = Scaling::of(series.points).standardise(series.points);
  return series;
}

/// A column of whole steps has at least the noise of rounding to them.
double rounding_noise(std::vector<double> values) {
  const std::size_t count = values.size();
  std::ranges::sort(values);
  values.erase(std::unique(values.begin(), values.end()), values.end());
  std::adjacent_difference(values.begin(), values.end(), values.begin());
  if (values.size() < 2 || values.size() > count / 10) return 0;
  const double step = median({values.begin() + 1, values.end()});
  const auto regular =
      std::ranges::count_if(values, [&](double gap) { return std::abs(gap - step) < 0.01 * step; });
  return 2 * regular > std::ssize(values) ? step / std::sqrt(12) : 0;
}

/// Applies to the states what was done to their series, which must shorten runs alike.
template <class Change>
void reshape(Recording& recording, const Change& change_states, const auto& change_labels) {
  Samples& samples = recording.samples;
  for (std::vector<double>* labels : {&samples.times, &samples.rows, &recording.files})
    *labels = change_labels(Series{{1, *labels}, samples.series.runs}).points.values;
  samples.series = change_states(samples.series);
}

void thin_out(Recording& recording, int asked) {
  const double wished = recording.timescale / recording.dt / kLeastSamplesPerTimescale;
  const double most =
      std::min(static_cast<double>(recording.series().points.size()) / (4 * kLeastRowsOfFlow),
               static_cast<double>(recording.series().points.size()) /
                   static_cast<double>(recording.series().runs.size()) / (3 * kLeastRun));
  recording.thin = asked > 0 ? asked : static_cast<int>(std::max(1.0, std::min(wished, most)));
  if (recording.thin == 1) return;
  const auto thin = [&](const Series& series) { return block_means(series, recording.thin); };
  reshape(recording, thin, thin);
  require_rows(recording.series(), kLeastRun - 1, ", after thinning,");
  recording.notes.push_back(
      fmt::format("the data is oversampled, so each {} rows are averaged", recording.thin));
}

void embed(Recording& recording, const Preparation& options, const Executor& executor) {
  const int channels = recording.dimension();
  const double period = recording.samples_per_timescale();
  Series series = standardised(recording.series());
  Smoothed smooth = smooth_locally(series);
  recording.irregularity = irregularity(series, smooth.noise, period);
  // With few samples to a cycle, a polynomial would take the signal's own peaks for noise.
  if (period > 25) series.points = std::move(smooth.points);

  if (options.dimension > 0 && options.dimension < channels) {
    throw InputError(
        fmt::format("--dimension: {} is less than the {} columns; choose fewer with --columns",
                    options.dimension, channels));
  }
  Embedding embedding{options.dimension, options.delay};
  if (embedding.delay == 0)
    embedding.delay =
        static_cast<int>(std::clamp(std::round(period / kDelaysPerTimescale), 1.0, 1e4));
  // A flow needs three dimensions to be chaotic, and two to go round.
  const int least = std::max(channels, recording.irregularity < kMostIrregularity ? 2 : 3);
  if (embedding.dimension == 0)
    embedding.dimension = choose_dimension(series, least, embedding.delay, period,
                                           period > 25 ? mean(smooth.noise) : 0, executor);
  if (embedding.dimension == channels) return;

  recording.delay = embedding.delay;
  reshape(
      recording, [&](const Series& own) { return embedding.apply(own); },
      [&](const Series& labels) {
        Series shortened = Embedding{2, embedding.span(channels)}.apply(labels);
        return Series{{1, shortened.points.coordinate(0)}, {}};
      });
  recording.notes.push_back(
      fmt::format("{} column(s) do not show the whole state, so they are embedded in {} dimensions "
                  "with a delay of {} "
                  "rows. Exponents beyond the attractor's own may be spurious",
                  channels, embedding.dimension, embedding.delay * recording.thin));
}

}  // namespace

int Recording::horizon() const {
  // Most samples should lie in runs that are several rollouts long.
  double typical_run = 0;
  for (const Range& run : series().runs)
    typical_run += 1.0 * run.count * run.count / static_cast<double>(series().points.size());
  return static_cast<int>(
      std::clamp(std::min(samples_per_timescale() / 7, typical_run / 3), 2.0, 10.0));
}

Recording describe_rows(Measurements measured, const Preparation& options) {
  const auto rows = static_cast<double>(measured.series().points.size());
  if (std::max(rows, measured.as_measured ? static_cast<double>(measured.as_measured->files.size())
                                          : 0) < options.least_rows)
    throw InputError(fmt::format("too little data: there are {} rows, and at least {} are needed",
                                 rows, options.least_rows));
  Recording recording(reduce_columns(std::move(measured), options.latent, options.may_be_graph));
  if (recording.mixing && !options.noise.empty())
    throw InputError("--noise: that of columns which are reduced to latent variables is estimated");
  if (options.timescale > rows * recording.dt)
    throw InputError(fmt::format("--timescale: {} is longer than the whole recording, {:.6g}",
                                 options.timescale, rows * recording.dt));
  if (options.timescale > 0 && options.timescale < recording.dt)
    throw InputError(fmt::format("--timescale: {} is shorter than the time between rows, {:.6g}",
                                 options.timescale, recording.dt));

  const int channels = recording.dimension();
  recording.noise = smooth_locally(recording.series()).noise;
  recording.noise_is_given = !options.noise.empty();
  if (recording.noise_is_given) {
    if (options.noise.size() != 1 && std::ssize(options.noise) != channels)
      throw InputError(
          fmt::format("--noise: give one number, or one for each of the {} columns", channels));
    recording.noise = options.noise;
    recording.noise.resize(channels, options.noise[0]);
  }
  std::vector<double> periods;
  const Series bounded = recording.on_circles();
  for (int c = 0; c < channels; ++c) {
    const std::vector<double> values = recording.series().points.coordinate(c);
    if (std::ranges::min(values) == std::ranges::max(values))
      throw InputError(
          fmt::format("column '{}' is constant in the rows that have no gap; see --columns",
                      recording.columns[c]));
    periods.push_back(correlation_period(
        bounded, c, recording.noise[c] / (recording.is_angle(c) ? std::numbers::sqrt2 : 1)));
    recording.least_noise.push_back(rounding_noise(values));
    recording.noise[c] = std::max(recording.noise[c], recording.least_noise[c]);
  }
  recording.timescale = options.timescale > 0 ? options.timescale : median(periods) * recording.dt;
  recording.is_faithful = resampling_is_harmless(recording, recording.timescale);
  recording.variables = recording.columns;
  return recording;
}

Recording states_of_flow(Recording recording, const Preparation& options,
                         const Executor& executor) {
  const int channels = recording.dimension();
  require_rows(recording.series(), kLeastRun - 1, "");
  recording.variables.clear();
  if (!recording.only_noise) {
    thin_out(recording, options.thin / recording.averaged);
    embed(recording, options, executor);
    require_rows(recording.series(), recording.horizon(), ", after embedding,");
  }
  for (int c = 0; c < recording.dimension(); ++c) {
    const std::string& name = recording.columns[c % channels];
    const int later = c / channels * recording.delay * recording.thin;
    recording.variables.push_back(later == 0 ? name : fmt::format("{}[+{}]", name, later));
  }
  return recording;
}

}  // namespace nearflow
