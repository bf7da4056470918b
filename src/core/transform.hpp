// A power transform of one variable (Box and Cox 1964).
#pragma once

#include <algorithm>
#include <cmath>

namespace nearflow {

/// Evens out noise that grows with the signal.
struct Transform {
  double power = 1;   ///< 1 for none, 0.5 for the square root, or 0 for the logarithm.
  double offset = 0;  ///< Added first.

  double operator()(double u) const {
    return power == 1 ? u : (power == 0 ? std::log(u + offset) : std::sqrt(u + offset));
  }
  double inverse(double z) const {
    return power == 1 ? z : (power == 0 ? std::exp(z) : std::pow(std::max(z, 0.0), 2)) - offset;
  }
  double slope(double u) const {
    return power == 1 ? 1 : (power == 0 ? 1 / (u + offset) : 0.5 / std::sqrt(u + offset));
  }
  const char* name() const { return power == 1 ? "none" : (power == 0 ? "logarithm" : "root"); }
};

}  // namespace nearflow
