// From a recording to a model, its Lyapunov spectrum, and how far to trust them.
#pragma once

#include <functional>
#include <optional>

#include "fit/verdict.hpp"
#include "signal/recording.hpp"

namespace nearflow {

struct FitPlan {
  double hold_out = kUsuallyHeldOut;
  int refits = 4;
  std::uint32_t seed = 0;
};

/// Everything is in the data's own units.
struct Fit {
  Verdict verdict;
  std::optional<StoredModel> model;  ///< None is fitted to white noise.
  std::vector<double> noise;
  double horizon = 0;
  bool horizon_cut_short = false;
  std::vector<std::string> notes;
  Record arrays;  ///< docs/fit.md lists them.
};

/// Throws InputError or SettingError. `report` gets the share of the work that is done, from any
/// thread.
Fit fit_recording(const Recording& recording, const Config& config, const FitPlan& choices,
                  const Executor& executor, const std::function<void(double)>& report);

}  // namespace nearflow
