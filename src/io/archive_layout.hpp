// The names and shapes of an archive's datasets.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "core/record.hpp"

namespace nearflow {

/// A dataset of the archive with one entry for each row.
struct Column {
  bool is_text = false;
  Array::Type type = Array::Type::kDouble;
  std::vector<std::size_t> shape;  ///< Of one entry. For a text, its length.

  /// Appends the entry that `row` has under `path`, padded to `shape`.
  void append_entry(const std::string& path, const Record& row, std::string& bytes) const;
};

/// The columns that hold a set of rows.
struct ArchiveLayout {
  /// Gives a row's contents the paths that they have in the archive, and adds the arrays' shapes.
  static Record with_paths(Record row);

  void make_room_for(const Record& row_with_paths);
  void make_room_for(const std::string& serialised_layout);
  std::string serialised() const;

  std::map<std::string, Column> columns;
};

}  // namespace nearflow
