// Keeps a system's true statistics between runs.
#pragma once

#include "core/settings.hpp"
#include "metrics/truth.hpp"

namespace nearflow {

/// The truth of a system, from the user's cache if it has been computed before. `settings` has the
/// keys under "system", "data" and "evaluate".
Truth cached_truth(const Settings& settings, Dataset data, Backend& backend,
                   const Executor& executor);

}  // namespace nearflow
