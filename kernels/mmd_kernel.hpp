// The kernel of the maximum mean discrepancy (Gretton and others 2012).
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

  float at(float r) const { return polynomial(value, 0, r) / polynomial(denominator, 1, r); }
  /// dk/dr over `slope_scale`.
  float slope_at(float r) const {
    const float below = polynomial(denominator, 1, r);
    return polynomial(slope, 1, r) / (below * below);
  }

  float denominator[4] = {};
  float value[4] = {};
  float slope[6] = {};
  float slope_scale = 0;

 private:
  template <int kCount>
  static float polynomial(const float (&coefficients)[kCount], float leading, float r) {
    for (int n = kCount - 1; n >= 0; --n) leading = leading * r + coefficients[n];
    return leading;
  }
};

enum class Estimator {
  kPrinted,  ///< The paper's formula: within-sample sums leave out the diagonal.
  kBiased,   ///< All three sums run over all pairs.
};

/// MMD^2 = within * (sums over ordered pairs of distinct points in x and in y)
///         - 2 * across * (sum over pairs from x and y)
///         - 2 * paired * (sum over the pairs x_i, y_i) + constant.
struct MmdWeights {
  MmdWeights(const MmdKernel& kernel, Estimator estimator, double count)
      : within(1 / (count * (estimator == Estimator::kBiased ? count : count - 1))),
        across(1 / (count * count)),
        constant(estimator == Estimator::kBiased ? 2 * kernel.at_zero() / count : 0) {}

  /// For a random block of `count` of `whole` pairs x_i, y_i. Its mean is the biased MMD^2 of the
  /// whole, in which a point meets its own target less often than it does in a block.
  static MmdWeights of_block(const MmdKernel& kernel, double count, double whole) {
    MmdWeights weights(kernel, Estimator::kBiased, whole);
    weights.within = weights.across = (whole - 1) / (whole * count * (count - 1));
    weights.paired = 1 / (whole * count) - weights.across;
    return weights;
  }

  double combine(double within_sums, double across_sum) const {
    return within * within_sums - 2 * across * across_sum + constant;
  }

  double within;
  double across;
  double constant;
  double paired = 0;
};

}  // namespace nearflow
