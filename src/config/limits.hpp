// Limits on size that no single key can express. Each check throws SettingError.
#pragma once

#include <string>
#include <vector>

#include "core/settings.hpp"

namespace nearflow {

/// The most numbers in one array of states.
inline constexpr double kMostNumbers = 25e6;

/// Refuses a product of settings, and blames the first.
void limit_product(const Settings& settings, const std::vector<std::string>& keys, double most);
void limit_bandwidths(const Settings& settings, const std::string& key);

/// The limits of one training, in a sweep or in a fit. `settings` has "system.dimension".
void check_training_size(const Settings& settings);

}  // namespace nearflow
