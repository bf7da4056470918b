// Writes a sweep's archive, by collective HDF5 where there are several ranks.
#pragma once

#include <functional>

#include "core/record.hpp"
#include "io/files.hpp"
#include "parallel/world.hpp"

namespace nearflow {

struct ArchiveContents {
  /// Called on rank 0 alone, for what belongs to no row.
  std::function<Record()> shared;
  int rows = 0;
  /// Called on the rank that writes the row. Scalars and texts go to /cells/NAME[row]. Arrays go to
  /// /arrays/NAME[row], padded with NaN to the largest, with their shapes in /shapes/NAME[row].
  std::function<Record(int row)> row;
  std::function<bool()> should_stop;
};

/// All ranks write their rows by collective writes, and then read them back and compare. Where that
/// cannot work, rank 0 writes them all.
/// StorageError or Interrupted is thrown on every rank or on none.
void write_archive(const Path& path, const ArchiveContents& contents, const World& world);

}  // namespace nearflow
