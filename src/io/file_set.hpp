// Replaces several files of a folder as one.
#pragma once

#include <functional>
#include <map>

#include "io/files.hpp"

namespace nearflow {

/// Files by name. One without bytes is to be absent.
using FileSet = std::map<std::string, std::optional<std::string>>;

/// Replaces several files of a folder as one: whenever it fails or is killed, their names lead to
/// all the old ones or to all the new ones. On a file system without links, they are all written
/// first and then renamed in turn. `choose` is called while no other writer is at work.
/// Throws StorageError.
void replace_files(const Path& folder, const std::function<FileSet()>& choose);

}  // namespace nearflow
