// A true system that noise drives, with its typical states and time scale.
#pragma once

#include "dynamics/system.hpp"

namespace nearflow {

/// A system with diffusion, in its own units, after its burn-in. It throws SettingError.
class StochasticSystem {
 public:
  StochasticSystem(const SystemSettings& given, std::uint32_t seed, const Executor& executor);

  /// `start` and its next `stops` states.
  Points path(const Points& start, int stops, double interval, const Executor& executor);

  const SystemSettings settings;  ///< Written out.
  Points states;                  ///< Of many paths, each as likely as it is in the long run.
  /// The given one, or else the period of a sine whose correlation falls as fast as a path's.
  double timescale = 0;

 private:
  std::shared_ptr<const Dynamics> field_;
  Random random_;
};

}  // namespace nearflow
