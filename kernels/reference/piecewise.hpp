// The losses of short pieces of a run, in plain loops.
#pragma once

#include "kernels/backend.hpp"

namespace nearflow::reference {

/// See LossSpec::is_piecewise.
std::unique_ptr<Objective> piecewise_objective(const LossSpec& spec, const Points& data,
                                               const Team& team, const Executor& executor);

}  // namespace nearflow::reference
