// The recordings that `fit --each` and `fit --by` fit one by one.
#pragma once

#include "io/reading/table_file.hpp"

namespace nearflow {

struct Group {
  std::string name;
  std::string folder;  ///< The name, made safe and unique.
  std::vector<std::string> files;
  std::optional<double> value;  ///< Of the column that parts the groups, if that is a number.
  std::string checksum;         ///< Of its data.
  /// Throws InputError.
  std::function<std::vector<Table>()> read;
};

/// One for each file, which is parsed only when it is fitted. Throws InputError.
std::vector<Group> groups_of_files(const RecordingOptions& options);

/// One for each value of `column`, in the order in which they first appear. Throws InputError.
std::vector<Group> groups_by_column(const RecordingOptions& options, const std::string& column);

}  // namespace nearflow
