// The kernel of the maximum mean discrepancy (Gretton and others 2012).
#include "kernels/mmd_kernel.hpp"

#include <array>
#include <stdexcept>

namespace nearflow {
namespace {

constexpr int kPoles = MmdKernel::kMaxBandwidths;
using Polynomial = std::array<double, 2 * kPoles + 1>;

/// The product of (r + pole)^power over all poles but the one at `left_out`.
Polynomial pole_product(const std::array<double, kPoles>& poles, int left_out, int power) {
  Polynomial product{1};
  for (int factor = 0; factor < kPoles * power; ++factor) {
    if (factor % kPoles == left_out) continue;
    const double pole = poles[factor % kPoles];
    for (std::size_t i = product.size() - 1; i > 0; --i) {
      product[i] = product[i] * pole + product[i - 1];
    }
    product[0] *= pole;
  }
  return product;
}

}  // namespace

RationalKernel::RationalKernel(const MmdKernel& kernel) {
  const int count = static_cast<int>(kernel.bandwidths.size());
  if (count < 1 || count > kPoles) throw std::invalid_argument("a kernel has 1 to 4 bandwidths");
  std::array<double, kPoles> poles{1, 1, 1, 1};
  for (int q = 0; q < count; ++q) poles[q] = kernel.bandwidths[q] * kernel.bandwidths[q];

  Polynomial values{};
  Polynomial slopes{};
  for (int q = 0; q < count; ++q) {
    const Polynomial once = pole_product(poles, q, 1);
    const Polynomial twice = pole_product(poles, q, 2);
    for (std::size_t i = 0; i < values.size(); ++i) {
      values[i] += poles[q] * once[i];
      slopes[i] += poles[q] * twice[i];
    }
  }
  const Polynomial common = pole_product(poles, -1, 1);
  for (int i = 0; i < 4; ++i) {
    denominator[i] = static_cast<float>(common[i]);
    value[i] = static_cast<float>(values[i]);
  }
  for (int i = 0; i < 6; ++i) slope[i] = static_cast<float>(slopes[i] / slopes[6]);
  slope_scale = static_cast<float>(-slopes[6]);
}

}  // namespace nearflow
