// The same dynamics in other units.
#pragma once

#include "core/series.hpp"
#include "dynamics/dynamics.hpp"

namespace nearflow {

/// The same dynamics in the coordinates (u - mean) / std.
std::shared_ptr<Dynamics> rescaled(const std::shared_ptr<const Dynamics>& own,
                                   const Scaling& scaling);

}  // namespace nearflow
