// The states that best agree with both noisy data and a vector field: an iterated Kalman smoother.
#pragma once

#include "core/executor.hpp"
#include "core/series.hpp"
#include "dynamics/dynamics.hpp"
#include "kernels/team.hpp"

namespace nearflow {

inline constexpr double kLeastNoise = 1e-5;

/// A trajectory that shadows the data, and the standard deviations that weigh the two.
struct Shadow {
  Points states;
  std::vector<double> noise;  ///< Of a measurement, in each coordinate.
  std::vector<double> drift;  ///< Of the field's error over one sampling interval.
};

struct SmootherSpec {
  double dt = 0;
  /// A drift stays above the noise over this. It is about how many samples inform one state.
  double memory = 30;
  /// 0 gives the likeliest states, and 1 a draw from their distribution.
  double temperature = 0;
  std::uint32_t seed = 0;  ///< Of that draw.
  bool noise_is_known = false;
};

/// A first guess that needs no model.
Shadow first_shadow(const Series& data);

/// One Gauss-Newton step on the states, and one towards the likeliest noise and drift.
Shadow refine(const Shadow& shadow, const Series& data, const Dynamics& field,
              const SmootherSpec& spec, const Team& team, const Executor& executor);

}  // namespace nearflow
