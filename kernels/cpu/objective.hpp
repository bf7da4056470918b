// A loss and its gradient on the CPU, tile by tile.
#pragma once

#include "kernels/backend.hpp"

namespace nearflow::cpu {

/// Keeps references to `team` and `executor`.
std::unique_ptr<Objective> make_objective(const NetworkShape& shape, const LossSpec& spec,
                                          const Points& data, const Team& team,
                                          const Executor& executor);

/// The same where LossSpec::is_piecewise.
std::unique_ptr<Objective> make_piecewise_objective(const NetworkShape& shape, const LossSpec& spec,
                                                    const Points& data, const Team& team,
                                                    const Executor& executor);

}  // namespace nearflow::cpu
