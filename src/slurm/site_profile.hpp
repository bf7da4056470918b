#pragma once

#include "core/settings.hpp"
#include "io/files.hpp"

namespace nearflow {

/// A cluster's profile over the defaults in configs/site.toml. `ranks_per_cell` is the job's, and
/// holds where the profile has none. Throws InputError.
Settings read_site_profile(const Path& path, int ranks_per_cell);

}  // namespace nearflow
