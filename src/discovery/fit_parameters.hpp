// The parameters of given equations, estimated together with the states.
#pragma once

#include "discovery/fitted_field.hpp"
#include "dynamics/system.hpp"

namespace nearflow {

struct ParametersProblem {
  SystemSettings system;  ///< Written out.
  /// Each of its coordinates, in their own units. A hidden variable is NaN throughout.
  Series rows;
  double dt = 0;
  double period = 0;               ///< The time scale, in rows.
  std::vector<double> noise = {};  ///< For each variable. Empty unless it is known.
};

/// Estimates the parameters that are not fixed, from their values, and all variables with them.
/// Equations with inputs that fall short are fitted a second time, as a free run. Throws
/// SettingError.
std::vector<FittedField> fit_parameters(const ParametersProblem& problem, const Executor& executor);

}  // namespace nearflow
