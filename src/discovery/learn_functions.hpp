// The unknown functions of given equations, learnt as splines together with the parameters and the
// states. The evidence sets how smooth each is. docs/equations.md gives the method.
#pragma once

#include "discovery/fitted_field.hpp"
#include "dynamics/system.hpp"

namespace nearflow {

/// With each unknown function defined as a constant.
SystemSettings with_level_functions(SystemSettings system, double level);

/// From a fit that has only its first states and parameters, and functions that start at `level`.
/// `period` is in rows. Throws SettingError.
FittedField learn_functions(const SystemSettings& system, double level, ParametricFit fit,
                            double period, const Executor& executor);

}  // namespace nearflow
