#pragma once

#include <vector>

namespace nearflow {

/// The kernel sum_q s_q^2 / (s_q^2 + r) of a squared distance r, for at most four bandwidths s_q.
struct MmdKernel {
  static constexpr int kMaxBandwidths = 4;
  std::vector<double> bandwidths = {0.2, 0.5, 0.9, 1.3};

  double at_zero() const { return static_cast<double>(bandwidths.size()); }
};

/// The kernel over a common denominator, so that a pair of points costs one division:
///   k(r) = value(r) / denominator(r),   dk/dr = slope_scale * slope(r) / denominator(r)^2.
/// Coefficients run from the constant term up. `denominator` and `slope` omit their leading one.
struct RationalKernel {
  explicit RationalKernel(const MmdKernel& kernel);

  float denominator[4] = {};
  float value[4] = {};
  float slope[6] = {};
  float slope_scale = 0;
};

enum class Estimator {
  kPrinted,  ///< The paper's formula: within-sample sums leave out the diagonal.
  kBiased,   ///< All three sums run over all pairs.
};

/// MMD^2 = within * (sums over ordered pairs of distinct points in x and in y)
///         - 2 * across * (sum over pairs from x and y) + constant.
struct MmdWeights {
  MmdWeights(const MmdKernel& kernel, Estimator estimator, double count)
      : within(1 / (count * (estimator == Estimator::kBiased ? count : count - 1))),
        across(1 / (count * count)),
        constant(estimator == Estimator::kBiased ? 2 * kernel.at_zero() / count : 0) {}

  double combine(double within_sums, double across_sum) const {
    return within * within_sums - 2 * across * across_sum + constant;
  }

  double within;
  double across;
  double constant;
};

}  // namespace nearflow
