// A system that is known only by its recordings. Its run folder keeps the states that they gave, so
// that a release which reads or embeds them otherwise still resumes with the same data.
#pragma once

#include "experiment/run_folder.hpp"
#include "metrics/truth.hpp"

namespace nearflow {

/// Takes the data from `folder` if it has them, and else from the files, with notes on standard
/// error. Adds the dimension and a checksum to `system`, so that a folder notices other data.
/// Throws SettingError.
Truth pin_recording(Settings& system, const RunFolder* folder, const Executor& executor);

}  // namespace nearflow
