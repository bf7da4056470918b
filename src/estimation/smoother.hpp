// The estimator with fixed weights, for any Dynamics: the states that best agree with both noisy
// data and a model. Long runs are smoothed in pieces, side by side.
#pragma once

#include "dynamics/dynamics.hpp"
#include "estimation/field_defects.hpp"

namespace nearflow {

inline constexpr double kLeastNoise = 1e-5;

/// A flow or a map in standardised coordinates, as a field without weights. It must outlive this.
class GivenLaw : public Law {
 public:
  GivenLaw(const Dynamics& dynamics, double dt);

  void add_to(const Eigen::VectorXd& weights, const MatrixView& points, Block values,
              Block jacobians) const override;
  FieldDefects defects() const { return {*this, grid_}; }

 private:
  const Dynamics& dynamics_;
  Observations grid_;
};

/// A trajectory that shadows the data, and the noises that weigh the two.
struct Shadow {
  Points states;
  /// What is not seen is all but free.
  Noise noise{.measurement = {}, .process = {}, .stand_in = 10};
  int failed_rounds = 0;  ///< Those that met a number that is not finite, and so changed nothing.

  /// What to tell the user of them, if anything.
  std::string remark() const;
};

struct SmootherSpec {
  double dt = 0;  ///< Between samples.
  /// Process noise stays above the measurement's over this. It is about how many samples inform one
  /// state.
  double memory = 30;
  /// 0 gives the likeliest states, and 1 a draw from their distribution.
  double temperature = 0;
  bool noise_is_known = false;
  std::uint32_t seed = 0, round = 0;  ///< These decide the draw.
};

/// A first guess for data that shows the whole state.
Shadow first_shadow(const Series& data);

/// One Gauss-Newton step on the states, and one towards the likeliest noises. NaN in the data is a
/// value that is missing or hidden.
Shadow refine(Shadow shadow, const Dynamics& dynamics, const Series& data, const SmootherSpec& spec,
              const Team& team, const Executor& executor);

}  // namespace nearflow
