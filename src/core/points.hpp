// Points of a phase space, and ranges of them.
#pragma once

#include <cstddef>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

namespace nearflow {

inline constexpr int kMaxDimension = 40;
/// The same where each variable has only a few parents.
inline constexpr int kMostLinked = 1000;
/// The most numbers in a recording, or in one array of states.
inline constexpr double kMostValues = 25e6;

template <class Integer>
constexpr Integer divide_up(Integer count, Integer size) {
  return (count + size - 1) / size;
}

template <class Integer>
constexpr Integer round_up(Integer count, Integer size) {
  return divide_up(count, size) * size;
}

/// Consecutive items.
struct Range {
  int first = 0;
  int count = 0;

  int end() const { return first + count; }
  std::vector<int> indices() const {
    std::vector<int> all(count);
    std::iota(all.begin(), all.end(), first);
    return all;
  }
  /// Part `index` of `parts` that differ by at most one item.
  Range part(int index, int parts) const {
    const auto edge = [&](long i) { return static_cast<int>(count * i / parts); };
    return {first + edge(index), edge(index + 1) - edge(index)};
  }
};

/// Points of a phase space, one after another.
struct Points {
  int dimension = 1;
  std::vector<double> values;

  Points() = default;
  Points(int dims, std::vector<double> coordinates)
      : dimension(dims), values(std::move(coordinates)) {}
  static Points zeros(std::size_t count, int dims) {
    return {dims, std::vector<double>(count * dims)};
  }

  std::size_t size() const { return values.size() / dimension; }
  std::span<double> operator[](std::size_t i) {
    return std::span(values).subspan(i * dimension, dimension);
  }
  std::span<const double> operator[](std::size_t i) const {
    return std::span(values).subspan(i * dimension, dimension);
  }
  void push_back(std::span<const double> point) {
    values.insert(values.end(), point.begin(), point.end());
  }
  std::vector<double> coordinate(int c) const {
    std::vector<double> column(size());
    for (std::size_t i = 0; i < column.size(); ++i) column[i] = (*this)[i][c];
    return column;
  }
  Points part(Range range) const {
    const auto first = values.begin() + std::ptrdiff_t{range.first} * dimension;
    return {dimension, {first, first + std::ptrdiff_t{range.count} * dimension}};
  }
  /// Points first, first + stride, first + 2 stride, ...
  Points every(std::size_t stride, std::size_t first = 0) const {
    Points result(dimension, {});
    for (std::size_t i = first; i < size(); i += stride) result.push_back((*this)[i]);
    return result;
  }
};

inline double squared_distance(std::span<const double> a, std::span<const double> b) {
  double sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return sum;
}

}  // namespace nearflow
