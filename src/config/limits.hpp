// Refuses settings whose arrays would be too large.
#pragma once

#include "core/settings.hpp"

namespace nearflow {

/// Throws SettingError for a size that no single key can express. Products that need a key which
/// `settings` lacks are passed over.
void check_sizes(const Settings& settings);

}  // namespace nearflow
