#pragma once

#include "config/layers.hpp"
#include "fit/fit.hpp"

namespace nearflow {

/// What a user may choose of a fit, on the command line or in a program.
struct FitChoices : FitPlan {
  std::string method = "shadowing";
  std::vector<std::string> overrides;  ///< KEY=VALUE
};

/// The settings of a fit's network. Without a recording, it only checks the choices. Throws
/// InputError.
Resolved resolve_fit(const FitChoices& choices, const Recording* recording);

/// Throws InputError.
Fit fit_recording(const Recording& rows, const Preparation& options, const FitChoices& choices,
                  const Executor& executor, const FitProgress& report);

}  // namespace nearflow
