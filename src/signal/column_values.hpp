// Small questions about the values of a column, which several guesses ask.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>
#include <vector>

#include "core/statistics.hpp"

namespace nearflow {

inline std::vector<double> present(std::vector<double> values) {
  std::erase_if(values, [](double value) { return std::isnan(value); });
  return values;
}

/// The steps between a column's values, passing over missing ones.
inline std::vector<double> steps_of(const std::vector<double>& column) {
  std::vector<double> values = present(column);
  if (values.empty()) return {};
  std::adjacent_difference(values.begin(), values.end(), values.begin());
  return {values.begin() + 1, values.end()};
}

template <class Test>
double share_of(const std::vector<double>& values, const Test& test) {
  return static_cast<double>(std::ranges::count_if(values, test)) /
         std::max(1.0, static_cast<double>(values.size()));
}

/// The shares of the steps that rise and that fall.
inline std::pair<double, double> directions(const std::vector<double>& steps) {
  return {share_of(steps, [](double step) { return step > 0; }),
          share_of(steps, [](double step) { return step < 0; })};
}

/// The rows in which both are there. `a` is taken `lag` rows earlier.
inline std::pair<std::vector<double>, std::vector<double>> paired(const std::vector<double>& a,
                                                                  const std::vector<double>& b,
                                                                  std::size_t lag) {
  std::pair<std::vector<double>, std::vector<double>> both;
  for (std::size_t i = lag; i < a.size(); ++i) {
    if (std::isnan(a[i - lag] + b[i])) continue;
    both.first.push_back(a[i - lag]);
    both.second.push_back(b[i]);
  }
  return both;
}

inline double correlation(const std::vector<double>& a, const std::vector<double>& b,
                          std::size_t lag = 0) {
  const auto [x, y] = paired(a, b, lag);
  double sum = 0;
  for (auto [i, x_mean, y_mean] = std::tuple(std::size_t{0}, mean(x), mean(y)); i < x.size(); ++i)
    sum += (x[i] - x_mean) * (y[i] - y_mean);
  return sum / standard_deviation(x) / standard_deviation(y) / (static_cast<double>(x.size()) - 1);
}

inline bool is_whole(double value) { return value == std::round(value); }

}  // namespace nearflow
