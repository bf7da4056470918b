// The kinds of noise on a sweep's data. Each has the variance of its level, in standardised units.
#include "train/dataset.hpp"

namespace nearflow {
namespace {

/// Red noise forgets in a tenth of a time scale, or in a row if that is longer.
constexpr double kMemoryOfRed = 0.1;

/// Student's t with three degrees of freedom, the fewest that have a variance.
double heavy_tailed(Random& random) {
  const double draw = random.normal();
  double squares = 0;
  for (int i = 0; i < 3; ++i) squares += std::pow(random.normal(), 2);
  return draw / std::sqrt(squares);
}

/// Adds process noise to each run after every row. Over a time scale it adds up to `level`.
Series driven_by_noise(const Dataset& data, Series series, double level, Random random) {
  const int rows = series.runs.front().count;
  const double size = level * std::sqrt(data.dt / data.timescale);
  Points states = series.points.every(rows);
  for (int row = 1; row < rows; ++row) {
    states = data.standardised(
        data.system->trajectories(data.scaling.restore(states), 1, data.dt, Executor(1))
            .every(2, 1));
    for (std::size_t run = 0; run < states.size(); ++run) {
      for (int c = 0; c < data.cycles.own(states.dimension); ++c)
        states[run][c] += size * random.normal();
      std::ranges::copy(states[run], series.points[run * rows + row].begin());
    }
  }
  return series;
}

}  // namespace

Series Dataset::with_noise(const Series& clean, double level, Random random) const {
  Series noise{Points::zeros(clean.points.size(), clean.points.dimension), clean.runs};
  const int d = noise.points.dimension;
  std::vector<double>& values = noise.points.values;
  for (double& value : values)
    value = noise_kind == "heavy" ? heavy_tailed(random) : random.normal();
  if (noise_kind == "red") {
    const double kept = std::exp(-dt / std::max(dt, kMemoryOfRed * timescale));
    for (const Range& run : noise.runs) {
      for (int at = (run.first + 1) * d; at < run.end() * d; ++at)
        values[at] = kept * values[at - d] + std::sqrt(1 - kept * kept) * values[at];
    }
  }
  Series series = clean;
  for (std::size_t at = 0; at < values.size(); ++at) {
    const int c = static_cast<int>(at % d);
    double& value = series.points.values[at];
    // An angle has no size.
    if (noise_kind == "proportional" && !cycles.has(c)) {
      const double offset = scaling.mean[c] / scaling.std[c];
      values[at] *= std::abs(value + offset) / std::hypot(1, offset);
    }
    if (c < cycles.own(d)) value += measured(level) * values[at];
  }
  return series;
}

Series Dataset::noisy(Stream stream, double level, std::uint32_t seed) const {
  const Series& clean = stream == kTrainStream ? train : validation;
  const Random random(seed, Purpose::kNoise, stream);
  if (noise_kind != "process" || level == 0) return with_noise(clean, level, random);
  if (!system) throw SettingError("data.noise_kind", "noise cannot drive a recording");
  return driven_by_noise(*this, clean, level, random);
}

}  // namespace nearflow
