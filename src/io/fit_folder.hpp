#pragma once

#include "fit/fit.hpp"
#include "io/json.hpp"

namespace nearflow {

/// Throws InputError unless a fit can go into `folder` and replace nothing but an earlier fit.
void check_fit_folder(const Path& folder);

/// Writes model.h5 and fit.h5, and returns the summary that the second holds.
Json write_fit(const Path& folder, const Recording& recording, Fit fit, const FitPlan& choices,
               const std::string& method, const Settings& settings,
               const std::vector<std::string>& files);

}  // namespace nearflow
