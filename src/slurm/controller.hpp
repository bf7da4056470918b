// Asking SLURM's controller, which may be away for a while. These throw InputError.
#pragma once

#include "io/files.hpp"

namespace nearflow {

/// The id of a job that waits or runs with this script, if there is one.
std::optional<std::string> queued_job(const Path& script);

/// Submits a script once, however often it has to ask, and returns the job's id.
std::string submit_script(const Path& script, const std::vector<std::string>& options,
                          const Path& folder);

}  // namespace nearflow
