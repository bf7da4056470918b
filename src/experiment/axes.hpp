// The lists under [data] and [system.parameters], each of which is an axis of a job's grid.
#pragma once

#include "config/layers.hpp"

namespace nearflow {

/// As a cell's `data` has it.
std::string name_of_axis(const std::string& key);

/// Each place on those axes that the system has, with all its settings there. Throws SettingError.
std::vector<std::pair<Settings, Settings>> places_on_axes(const Resolved& system);

}  // namespace nearflow
