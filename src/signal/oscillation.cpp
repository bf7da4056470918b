// The period and the phase of a signal's strongest oscillation.
#include "signal/oscillation.hpp"

#include <algorithm>
#include <bit>
#include <numbers>

#include "core/fourier.hpp"

namespace nearflow {
namespace {

using std::numbers::pi;

/// Three moving averages of so many samples, which are nearly a Gaussian filter. Each has a zero at
/// every harmonic of that period.
template <class Number>
std::vector<Number> low_pass(std::vector<Number> values, double samples) {
  const auto size = std::ssize(values);
  const long reach = std::max(1L, std::lround((samples - 1) / 2));
  std::vector<Number> sums(size + 1);
  for (int pass = 0; pass < 3; ++pass) {
    std::partial_sum(values.begin(), values.end(), sums.begin() + 1);
    for (long i = 0; i < size; ++i) {
      // At the ends the window stays whole, and so still cancels the harmonics.
      const long first = std::clamp(i - reach, 0L, std::max(0L, size - 2 * reach - 1));
      const long end = std::min(size, first + 2 * reach + 1);
      values[i] = (sums[end] - sums[first]) / static_cast<double>(end - first);
    }
  }
  return values;
}

}  // namespace

double strongest_period(const Series& series) {
  constexpr double kBand = 1.08, kLeastCycles = 3;
  constexpr int kLongest = 1 << 16;
  const Range run = std::ranges::max(series.runs, {}, &Range::count);
  const int count = std::min(run.count, kLongest);
  const int size = 4 * static_cast<int>(std::bit_ceil(static_cast<unsigned>(count)));
  std::vector<double> power(size / 2 + 1);
  for (int c = 0; c < series.points.dimension; ++c) {
    // Of the changes, since a trend would leak into every band.
    std::vector<double> changes(size);
    for (int i = 1; i < count; ++i)
      changes[i] = (series.points[run.first + i][c] - series.points[run.first + i - 1][c]) *
                   std::pow(std::sin(pi * i / count), 2);
    const Modes spectrum = modes_of(changes);
    for (int k = 1; k < std::ssize(power); ++k)
      power[k] += norm(spectrum[k]) / std::pow(std::sin(pi * k / size), 2);
  }
  std::vector<std::pair<double, double>> bands;
  const double resolution = 1.0 * size / count;
  for (int step = 0;; ++step) {
    const double centre = (kLeastCycles - 0.5) * resolution * std::pow(kBand, step / 2.0);
    if (2 * centre > size * kBand) break;
    const double reach = std::max(resolution, (kBand - 1) * centre);
    double sum = 0;
    double moment = 0;
    for (auto k = static_cast<int>(centre - reach); k <= centre + reach && k < std::ssize(power);
         ++k) {
      sum += power[k];
      moment += k * power[k];
    }
    bands.emplace_back(sum, size * sum / moment);
  }
  // What falls from the lowest frequency on is no peak.
  const auto valley = std::adjacent_find(bands.begin(), bands.end(), std::less());
  return valley == bands.end() ? NAN : std::max_element(valley, bands.end())->second;
}

Points demodulate(const Series& series, double period) {
  Points found(2, {});
  for (const Range& run : series.runs) {
    std::vector<double> values = series.points.part(run).coordinate(0);
    const std::vector<double> level = low_pass(values, 2 * period);
    std::vector<double> shifts(run.count);
    std::vector<Complex> slow(run.count);
    // Each round has the last one's phase for its carrier.
    for (int round = 0; round < 3; ++round) {
      for (int i = 0; i < run.count; ++i)
        slow[i] = (values[i] - level[i]) * std::polar(2.0, -2 * pi * i / period - shifts[i]);
      slow = low_pass(std::move(slow), period);
      double shift = 0;
      for (int i = 0; i < run.count; ++i)
        shifts[i] += shift += std::remainder(arg(slow[i]) - shift, 2 * pi);
    }
    for (int i = 0; i < run.count; ++i)
      found.push_back(std::array{2 * pi * i / period + shifts[i], abs(slow[i])});
  }
  return found;
}

Points phase_of_crossings(const Series& series) {
  std::vector<double> sorted = series.points.coordinate(0);
  std::ranges::sort(sorted);
  const auto level = [&](double share) {
    return std::lerp(sorted[sorted.size() / 100], sorted[sorted.size() * 99 / 100], share);
  };
  Points found(2, {});
  for (const Range& run : series.runs) {
    std::vector<double> times;
    // Noise crosses a level many times, so each crossing needs a return to a lower one.
    bool is_armed = false;
    for (int i = 0; i < run.count; ++i) {
      const double value = series.points[run.first + i][0];
      if (is_armed && value > level(0.6))
        times.push_back(i - (value - level(0.6)) / (value - series.points[run.first + i - 1][0]));
      is_armed = value < level(0.35) || (is_armed && value <= level(0.6));
    }
    if (times.size() < 3) return {};
    for (int i = 0, turn = 0; i < run.count; ++i) {
      while (turn + 2 < std::ssize(times) && times[turn + 1] <= i) ++turn;
      found.push_back(
          std::array{2 * pi * (turn + (i - times[turn]) / (times[turn + 1] - times[turn])), 1.0});
    }
  }
  return found;
}

}  // namespace nearflow
