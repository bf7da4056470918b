// A fitted model on data that it has not seen: its weights stay, and its noises may not.
#pragma once

#include "estimation/defect_model.hpp"
#include "estimation/estimator.hpp"

namespace nearflow {

/// The largest correlation of an output's residuals with those of the next few rows, beyond chance
/// and what is harmless. Rows are `stride` samples apart.
double excess_correlation(const Series& data, const JointEstimate& estimate, int output,
                          int stride);

/// Why data whose noises are `found` does not fit a model that was fitted with the first. Empty if
/// it does. `period` is the time scale in samples, in which it may miss so much more anyway.
std::string misfit_of(const Noise& fitted, const Noise& found, double period, double allowance = 0);

/// Whether two measurements' noises are so near that either cleans as well.
bool is_alike(const Noise& fitted, const Noise& found);

struct Following {
  const DefectModel& model;
  const Series& data;
  Stepping stepping;
  double period;   ///< In samples.
  int stride = 1;  ///< From one row to the next.
  /// Smooths afresh, under the estimate's noises.
  std::function<void()> smooth;
  const Executor& executor;
  double allowance = 0;  ///< As for misfit_of.

  /// From a loose model, as in a fit.
  void estimate_noise(JointEstimate& estimate) const;
  /// From an estimate that has the fitted noises and is smoothed. Where the data's noises plainly
  /// differ, it gets those. Returns why the data does not fit the model, if it does not.
  std::string adapt(JointEstimate& estimate) const;
};

}  // namespace nearflow
