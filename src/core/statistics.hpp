// The mean, the standard deviation and the median.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>
#include <vector>

namespace nearflow {

/// NaN for no values.
inline double mean(std::span<const double> values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

/// The sample standard deviation: NaN for fewer than two values.
inline double standard_deviation(std::span<const double> values) {
  if (values.size() < 2) return std::nan("");
  const double centre = mean(values);
  double sum = 0;
  for (const double value : values) sum += (value - centre) * (value - centre);
  return std::sqrt(sum / static_cast<double>(values.size() - 1));
}

/// The mean of the middle one or two. NaN if there are none.
inline double median(std::vector<double> values) {
  if (values.empty()) return NAN;
  std::sort(values.begin(), values.end());
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

/// The chance that a chi-square variable exceeds a value, by Wilson and Hilferty's approximation.
inline double chi_square_tail(double value, int freedom) {
  if (freedom == 1) return std::erfc(std::sqrt(std::fmax(0, value) / 2));
  const double variance = 2.0 / (9 * freedom);
  return std::erfc((std::cbrt(std::fmax(0, value) / freedom) - 1 + variance) /
                   std::sqrt(2 * variance)) /
         2;
}

}  // namespace nearflow
