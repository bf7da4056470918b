#pragma once

#include "io/record_file.hpp"
#include "models/model.hpp"

namespace nearflow {

/// A file that a user names, and may have written. Throws InputError.
inline StoredModel read_model(const Path& path) {
  try {
    return StoredModel::from_record(read_foreign_record(path, kModelFormat));
  } catch (const StorageError& error) {
    throw InputError(path.string() + " is not a model that can be read: " + error.what());
  }
}

}  // namespace nearflow
