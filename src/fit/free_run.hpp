// Whether a model, left to itself, behaves like the data.
#pragma once

#include "core/tree.hpp"
#include "dynamics/lyapunov.hpp"
#include "metrics/config.hpp"

namespace nearflow {

/// Whether a free run lies on some data, and covers it.
class Resemblance {
 public:
  /// `states` are standardised, and must outlive it.
  explicit Resemblance(const Points& states);
  /// Why `run` is not like the data. Empty if it is.
  std::string fault_of(const Points& run) const;

 private:
  const Points& states_;
  PointTree tree_;
  double allowed_;
};

struct FreeRun {
  Points states;      ///< That it visits once its starts are forgotten.
  std::string fault;  ///< Why it is not like the data. Empty if it is.
  Spectrum spectrum;
};

/// From starts that are spread over `states`, which are `dt` apart. Time is in time scales. One
/// with a fault gets no spectrum.
FreeRun run_freely(const Dynamics& model, const Points& states, const Config& config, double dt,
                   const Executor& executor);

}  // namespace nearflow
