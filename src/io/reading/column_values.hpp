// Small questions about the values of a column, which several guesses ask.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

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

inline bool is_whole(double value) { return value == std::round(value); }

}  // namespace nearflow
