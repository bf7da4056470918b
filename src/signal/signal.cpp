// What a series says of itself before any model is fitted.
#include "signal/signal.hpp"

#include <bit>
#include <numbers>

#include "core/fourier.hpp"
#include "core/statistics.hpp"

namespace nearflow {
namespace {

/// Adds, for each lag, the sum of squared changes of `x` over it.
void add_squared_changes(std::vector<double> x, std::vector<double>& sums) {
  const std::size_t count = x.size();
  double energy = 2 * std::inner_product(x.begin(), x.end(), x.begin(), 0.0);
  x.resize(std::bit_ceil(count + sums.size()));
  Modes spectrum = modes_of(x);
  for (auto& bin : spectrum) bin = std::norm(bin);
  const std::vector<double> products = values_of_modes(std::move(spectrum));
  for (std::size_t lag = 0; lag < sums.size() && lag < count; ++lag) {
    sums[lag] += energy - 2 * products[lag];
    energy -= x[lag] * x[lag] + x[count - 1 - lag] * x[count - 1 - lag];
  }
}

}  // namespace

double semivariance(const Series& series, int coordinate, int lag) {
  double sum = 0;
  double count = 0;
  for (const Range& run : series.runs) {
    for (int i = run.first; i + lag < run.end(); ++i, ++count) {
      const double change = series.points[i + lag][coordinate] - series.points[i][coordinate];
      sum += change * change;
    }
  }
  return sum / count / 2;
}

double correlation_period(const Series& series, int coordinate, double noise) {
  constexpr double kFall = 0.2;
  const double spread = standard_deviation(series.points.coordinate(coordinate));
  const double floor = std::min(noise * noise, 0.9 * spread * spread);
  const auto fall = [&](int lag) {
    return (semivariance(series, coordinate, lag) - floor) / (spread * spread - floor);
  };
  int lag = 1;
  for (const int last = series.longest_run() / 2; lag < last && fall(lag) < kFall;)
    lag = std::min(last, lag + 1 + lag / 16);
  return 2 * std::numbers::pi * lag / std::acos(1 - std::clamp(fall(lag), 1e-6, 1.0));
}

double irregularity(const Series& series, const std::vector<double>& noise, double period) {
  const int last = series.longest_run() / 2;
  // Chaos has forgotten its phase after so long, and a fourth of the run leaves many lags to try.
  const int first = std::max(last / 4, static_cast<int>(std::min(1e9, 5 * period)));
  if (last < first + period + 2) return 1;
  std::vector<double> sums(last + 1);
  std::vector<double> counts(last + 1);
  for (const Range& run : series.runs) {
    if (run.count <= first) continue;
    const Points points = series.points.part(run);
    for (int c = 0; c < points.dimension; ++c) add_squared_changes(points.coordinate(c), sums);
    for (int lag = 0; lag <= last; ++lag)
      counts[lag] += std::max(0, run.count - lag) * points.dimension;
  }
  const auto at = [&](int lag) { return sums[lag] / counts[lag] / 2; };
  double least = 1;
  for (int lag = first; lag < last; ++lag) {
    // The best lag need not be a whole number of samples.
    const double slope = (at(lag + 1) - at(lag - 1)) / 2;
    const double bend = at(lag + 1) - 2 * at(lag) + at(lag - 1);
    least = std::min(least, at(lag) - (bend > 2 * std::abs(slope) ? slope * slope / bend / 2 : 0));
  }
  // The noise is known to a few per cent.
  const double floor = 1.1 * std::inner_product(noise.begin(), noise.end(), noise.begin(), 0.0) /
                       static_cast<double>(noise.size());
  return floor < 0.5 ? std::sqrt(std::max(0.0, least - floor) / (1 - floor)) : 1;
}

Series block_means(const Series& series, int factor) {
  const int d = series.points.dimension;
  Series means{{d, {}}, {}};
  for (const Range& run : series.runs) {
    if (run.count < factor) continue;
    means.runs.push_back({static_cast<int>(means.points.size()), run.count / factor});
    for (int first = run.first; first + factor <= run.end(); first += factor) {
      for (int c = 0; c < d; ++c) {
        double sum = 0;
        for (int i = first; i < first + factor; ++i) sum += series.points[i][c];
        means.points.values.push_back(sum / factor);
      }
    }
  }
  return means;
}

}  // namespace nearflow
