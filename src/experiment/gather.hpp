// Gathers a run folder's cells into an archive, and reads them back.
#pragma once

#include "experiment/run_folder.hpp"
#include "parallel/world.hpp"
#include "queue/heartbeat.hpp"

namespace nearflow {

/// Brings results.h5 up to date with the folder's cells, finished or not. Every rank calls it, and
/// rank 0 gives its heartbeat. Of several jobs, one writes while the others wait.
/// Returns false if it was asked to stop. Throws on every rank or on none.
bool gather_archive(const RunFolder& folder, const Heartbeat* heartbeat, const World& world);

/// The cells of an archive, as a survey of its folder would give them, but without paths.
std::vector<Json> read_archived_cells(const Path& archive);

}  // namespace nearflow
