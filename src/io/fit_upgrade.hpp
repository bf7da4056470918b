// Migrations of a fit's folder. Nothing else knows what earlier versions lacked.
#pragma once

#include "io/own_files.hpp"

namespace nearflow {

/// From version 1, in memory: its checksums, and the keys of its summary.
void upgrade_fit(FitFolder& folder);
/// What `Forecaster::save` would give for the best candidate now. Throws StorageError.
Record saved_forecaster(const FitFolder& folder, const StoredModel& stored);

}  // namespace nearflow
