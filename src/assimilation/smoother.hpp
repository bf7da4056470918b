// The states that best agree with both noisy data and a model: an iterated Kalman smoother.
#pragma once

#include "assimilation/state_space.hpp"
#include "core/series.hpp"

namespace nearflow {

inline constexpr double kLeastNoise = 1e-5;

/// A trajectory that shadows the data, and the model whose noises weigh the two.
struct Shadow {
  Points states;
  StateSpaceModel model;
  int failed_rounds = 0;  ///< Those that met a number that is not finite, and so changed nothing.

  /// What to tell the user of them, if anything.
  std::string remark() const;
};

struct SmootherSpec {
  /// Process noise stays above observation noise over this. It is about how many samples inform one
  /// state.
  double memory = 30;
  /// 0 gives the likeliest states, and 1 a draw from their distribution.
  double temperature = 0;
  bool noise_is_known = false;
  std::uint32_t seed = 0, round = 0;  ///< These decide the draw.
};

/// A first guess for data that shows the whole state. It has no dynamics yet.
Shadow first_shadow(const Series& data, double dt);

/// One Gauss-Newton step on the states, and one towards the likeliest noises. NaN in the data is a
/// missing value.
Shadow refine(Shadow shadow, const Dynamics& dynamics, const Series& data, const SmootherSpec& spec,
              const Team& team, const Executor& executor);

}  // namespace nearflow
