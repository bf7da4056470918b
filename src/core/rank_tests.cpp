// The statistics with which methods are compared across datasets (Demsar, 2006).
#include "core/rank_tests.hpp"

#include <numbers>
#include <unsupported/Eigen/SpecialFunctions>

#include "core/statistics.hpp"

namespace nearflow {
namespace {

double normal_below(double z) { return std::erfc(-z / std::numbers::sqrt2) / 2; }

/// Where a rising probability reaches 95%.
template <class Probability>
double at_95(const Probability& probability) {
  double low = 0;
  double high = 20;
  for (int i = 0; i < 50; ++i)
    (probability((low + high) / 2) < 0.95 ? low : high) = (low + high) / 2;
  return low;
}

}  // namespace

std::vector<double> ranks_of(std::span<const double> values) {
  std::vector<double> sorted(values.begin(), values.end());
  std::ranges::sort(sorted);
  std::vector<double> ranks(values.size());
  std::ranges::transform(values, ranks.begin(), [&](double value) {
    const auto [first, end] = std::equal_range(sorted.begin(), sorted.end(), value);
    return static_cast<double>(first - sorted.begin() + (end - sorted.begin()) + 1) / 2;
  });
  return ranks;
}

TestResult friedman_test(const std::vector<std::vector<double>>& rows) {
  const auto methods = std::ssize(rows.at(0));
  Eigen::ArrayXd sums = Eigen::ArrayXd::Zero(methods);
  double squares = 0;
  for (const std::vector<double>& row : rows) {
    const std::vector<double> ranks = ranks_of(row);
    const Eigen::ArrayXd centred = Eigen::ArrayXd::Map(ranks.data(), methods) - mean(ranks);
    sums += centred;
    squares += centred.square().sum();
  }
  const auto freedom = static_cast<double>(methods - 1);
  const double statistic = squares > 0 ? freedom * sums.square().sum() / squares : 0;
  return {statistic, Eigen::numext::igammac(freedom / 2, statistic / 2)};
}

TestResult wilcoxon_test(std::vector<double> differences) {
  constexpr std::size_t kMostExact = 50;
  std::erase(differences, 0);
  std::vector<double> sizes(differences.size());
  std::ranges::transform(differences, sizes.begin(), [](double x) { return std::abs(x); });
  const std::vector<double> ranks = ranks_of(sizes);
  std::array<double, 2> sums{};
  for (std::size_t i = 0; i < ranks.size(); ++i) sums[differences[i] > 0 ? 1 : 0] += ranks[i];
  const double least = std::ranges::min(sums);
  if (ranks.size() > kMostExact) {
    const double variance = std::inner_product(ranks.begin(), ranks.end(), ranks.begin(), 0.0);
    return {least, 2 * normal_below(-std::abs(sums[0] - sums[1]) / std::sqrt(variance))};
  }
  // The chance of each sum up to that one, in half ranks.
  std::vector<double> chances(std::lround(2 * least) + 1);
  chances[0] = 1;
  for (const double rank : ranks) {
    const long step = std::lround(2 * rank);
    for (long sum = std::ssize(chances) - 1; sum >= 0; --sum)
      chances[sum] = (chances[sum] + (sum >= step ? chances[sum - step] : 0)) / 2;
  }
  return {least, std::min(1.0, 2 * std::reduce(chances.begin(), chances.end()))};
}

std::vector<double> holm_adjusted(const std::vector<double>& p_values) {
  std::vector<std::size_t> order(p_values.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](std::size_t i) { return p_values[i]; });
  std::vector<double> adjusted(p_values.size());
  double largest = 0;
  auto left = static_cast<double>(order.size());
  for (const std::size_t i : order)
    adjusted[i] = largest = std::clamp(left-- * p_values[i], largest, 1.0);
  return adjusted;
}

double critical_difference(int methods, int datasets) {
  // The distribution of the range of so many normal draws.
  const double range = at_95([&](double width) {
    constexpr double kStep = 0.05;
    double sum = 0;
    for (int i = -200; i <= 200; ++i) {
      const double z = i * kStep;
      sum +=
          std::exp(-z * z / 2) * std::pow(normal_below(z + width) - normal_below(z), methods - 1);
    }
    return methods * sum * kStep / std::sqrt(2 * std::numbers::pi);
  });
  return range * std::sqrt(methods * (methods + 1.0) / (12 * datasets));
}

double margin_of_mean(std::span<const double> values) {
  const double freedom = static_cast<double>(values.size()) - 1;
  const double quantile = at_95([&](double t) {
    return 1 - Eigen::numext::betainc(freedom / 2, 0.5, freedom / (freedom + t * t));
  });
  return quantile * standard_deviation(values) / std::sqrt(freedom + 1);
}

}  // namespace nearflow
