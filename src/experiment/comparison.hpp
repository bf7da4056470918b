// Which method is better across systems, and how surely.
#pragma once

#include "io/json.hpp"

namespace nearflow {

/// An object for each level of noise, place on the axes and score. docs/results.md has its keys.
/// Each system counts once in it, since two datasets of one system are not independent.
std::vector<Json> compare_methods(const std::vector<Json>& cells);

}  // namespace nearflow
