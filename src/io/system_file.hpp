// Fitted equations as a system's TOML file.
#pragma once

#include "core/series.hpp"
#include "discovery/found_equations.hpp"

namespace nearflow {

/// Fitted equations as a system's file. Its runs start near one of `states`.
std::string system_file(const FoundEquations& found, const Points& states, double timescale);

}  // namespace nearflow
