// A system that is known only by its recordings.
#pragma once

#include "core/settings.hpp"
#include "signal/recording.hpp"

namespace nearflow {

inline bool is_recorded(const Settings& system) { return system.has("system.recordings"); }

/// Adds the dimension and a checksum, so that a run folder notices other data. Throws SettingError.
void pin_recording(Settings& system, const Executor& executor);

/// Throws SettingError, also if the data is not what was pinned.
Recording load_recording(const Settings& system, const Executor& executor);

}  // namespace nearflow
