#pragma once

#include "io/reading/channels.hpp"

namespace nearflow {

/// As gather_channels, for tables whose rows are snapshots of a grid. Missing values stay in them.
Measurements gather_snapshots(std::vector<Table> tables, const ChannelOptions& options);

}  // namespace nearflow
