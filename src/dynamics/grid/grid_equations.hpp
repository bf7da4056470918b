// Equations whose terms name a site's neighbours, as u[-1], or derivatives in space, as u_xx.
#pragma once

#include "dynamics/equations.hpp"
#include "dynamics/grid/grid_system.hpp"

namespace nearflow {

/// Throws SettingError.
Grid grid_of(const Equations& system);

/// Parses one text over `features`, and adds those that it names. The parameters that are `free`
/// are its variables below zero. Throws SettingError under `key`.
Expression parse_on_grid(const Equations& system, const std::string& text, const std::string& key,
                         const std::string& what, const std::vector<std::string>& free,
                         std::vector<Feature>& features);

/// The law's weights are the `free` parameters. Throws SettingError.
GridSystem system_on_grid(const Equations& system, const std::vector<std::string>& free = {});

/// Throws SettingError.
std::vector<End> ends_named(const std::vector<std::string>& names, int axes,
                            const std::string& key);
std::vector<std::string> names_of(const std::vector<End>& ends);

}  // namespace nearflow
