// The time scale of a flow or a map, from its states.
#include "dynamics/timescale.hpp"

#include <numbers>

#include "core/fourier.hpp"
#include "core/statistics.hpp"

namespace nearflow {
namespace {

/// The window spreads the mean over the bins below this one.
constexpr int kFirstBin = 2;

std::vector<double> mean_power(const Points& runs, int length, int coordinate) {
  std::vector<double> power(length / 2 - kFirstBin);
  std::vector<double> signal(length);
  for (std::size_t first = 0; first + length <= runs.size(); first += length) {
    for (int i = 0; i < length; ++i) {
      signal[i] = runs[first + i][coordinate] * (1 - std::cos(2 * std::numbers::pi * i / length));
    }
    const Modes spectrum = modes_of(signal);
    for (std::size_t bin = 0; bin < power.size(); ++bin)
      power[bin] += std::norm(spectrum[bin + kFirstBin]);
  }
  return power;
}

std::vector<double> smoothed(const std::vector<double>& values) {
  constexpr int kSigma = 2;
  const int size = static_cast<int>(values.size());
  std::vector<double> result(size);
  for (int i = 0; i < size; ++i) {
    double total = 0;
    for (int j = std::max(0, i - 4 * kSigma); j < std::min(size, i + 4 * kSigma + 1); ++j) {
      const double weight = std::exp(-0.5 * (i - j) * (i - j) / (kSigma * kSigma));
      result[i] += weight * values[j];
      total += weight;
    }
    result[i] /= total;
  }
  return result;
}

/// How far a peak stands above the higher of the lowest points between it and higher ground.
double prominence(const std::vector<double>& values, int peak) {
  double base = 0;
  for (const int direction : {-1, 1}) {
    double lowest = values[peak];
    for (int i = peak; i >= 0 && i < std::ssize(values) && values[i] <= values[peak];
         i += direction) {
      lowest = std::min(lowest, values[i]);
    }
    base = std::max(base, lowest);
  }
  return values[peak] - base;
}

/// The bin, with its fraction, of the most prominent peak, if that stands clear of the spectrum
/// around it and is not negligible beside the rest.
std::optional<double> clear_peak(const std::vector<double>& power) {
  int best = 0;
  double best_prominence = 0;
  for (int bin = 1; bin + 1 < std::ssize(power); ++bin) {
    if (power[bin] <= power[bin - 1] || power[bin] <= power[bin + 1]) continue;
    const double height = prominence(power, bin);
    if (height > best_prominence) std::tie(best, best_prominence) = std::pair(bin, height);
  }
  const double highest = *std::max_element(power.begin(), power.end());
  if (best == 0 || best_prominence < 0.5 * power[best] || power[best] < 0.02 * highest) return {};
  const double curvature = power[best - 1] - 2 * power[best] + power[best + 1];
  return kFirstBin + best + (power[best - 1] - power[best + 1]) / (2 * curvature);
}

}  // namespace

std::optional<double> dominant_period(const Points& runs, int length) {
  std::vector<double> periods;
  for (int c = 0; c < runs.dimension; ++c) {
    if (const auto bin = clear_peak(smoothed(mean_power(runs, length, c))))
      periods.push_back(length / *bin);
  }
  return periods.empty() ? std::nullopt : std::optional(median(periods));
}

double typical_cycle(const Points& states, const Points& velocities) {
  std::vector<double> cycles;
  for (int c = 0; c < states.dimension; ++c) {
    const double speed = standard_deviation(velocities.coordinate(c));
    if (speed > 0)
      cycles.push_back(2 * std::numbers::pi * standard_deviation(states.coordinate(c)) / speed);
  }
  return cycles.empty() ? 1 : median(cycles);
}

}  // namespace nearflow
