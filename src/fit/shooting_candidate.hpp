// Equations that were fitted by shooting, as a candidate.
#pragma once

#include "discovery/fit_by_shooting.hpp"
#include "fit/candidate.hpp"

namespace nearflow {

/// `home` has the fit's own rows, and `names` are as for MeasuredSystem.
Candidate shooting_candidate(const std::shared_ptr<const Problem>& home,
                             const std::vector<std::string>& names, FittedByShooting fitted,
                             bool with_profiles, const Executor& executor);

}  // namespace nearflow
