// From a recording to a model, its Lyapunov spectrum, and how far to trust them.
#pragma once

#include <functional>
#include <optional>

#include "fit/verdict.hpp"
#include "io/model_file.hpp"
#include "signal/recording.hpp"

namespace nearflow {

struct FitSettings {
  std::string method = "shadowing";
  std::vector<std::string> overrides;  ///< KEY=VALUE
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
  Settings settings;
  Record arrays;  ///< docs/fit.md lists them.
};

/// Throws InputError. `report` gets the share of the work that is done, from any thread.
Fit fit_recording(const Recording& recording, const FitSettings& choices, const Executor& executor,
                  const std::function<void(double)>& report);

/// Throws InputError for choices that no recording could be fitted with.
void check_choices(const FitSettings& choices);

}  // namespace nearflow
