// What a model says at the data's own points. Time is in time scales, and states are standardised.
#pragma once

#include "assimilation/smoother.hpp"
#include "dynamics/linearise.hpp"
#include "dynamics/lyapunov.hpp"
#include "metrics/config.hpp"

namespace nearflow {

/// The likeliest states under a model, with the noises that go with them.
Shadow clean_states(const Series& data, const Dynamics& model, double dt, const Executor& executor);

/// The same with the noises of `known` to start from, for short stretches of the same recording.
Shadow clean_again(const Series& data, const Shadow& known, const Executor& executor);

/// A square root of the covariance of a run's last state, row-major, by Kalman's filter along its
/// cleaned states.
std::vector<double> root_of_last_state(const Points& run, const StateSpaceModel& model,
                                       const Executor& executor);

/// The growth rates of a tangent frame that is carried along each run.
Points local_exponents(const Series& states, const Dynamics& model, double dt,
                       const Executor& executor);

/// The spectrum with the data for its orbit, or an empty one if its runs are too short. A flow's
/// own exponent is set to zero, since noise would trade growth between it and its neighbours.
Spectrum spectrum_along(const Series& states, const Dynamics& model, double dt,
                        const Executor& executor);

struct Horizon {
  std::vector<double> errors;  ///< The median NRMSE, from one sample ahead on.
  double time = 0;             ///< Until that passes the threshold.
  bool cut_short = false;      ///< Whether the data ended first.
};

/// Forecasts held-out data, each from a state that is estimated from its past alone.
Horizon prediction_horizon(const Series& held_out, const Dynamics& model, double dt,
                           const Config& config, const Executor& executor);

}  // namespace nearflow
