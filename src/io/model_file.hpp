// Reads a model's file.
#pragma once

#include <cstdio>

#include "io/record_file.hpp"
#include "models/model.hpp"

namespace nearflow {

/// A file that a user names, and may have written. Throws InputError.
inline StoredModel read_model(const Path& path) {
  try {
    if (std::filesystem::is_directory(path)) throw StorageError("it is a folder");
    StoredModel model = StoredModel::from_record(read_foreign_record(path, kModelFormat));
    if (check_record(read_file(path).value_or("")) == Checksum::kWrong)
      std::fprintf(
          stderr,
          "warning: the checksum of %s is wrong: it was edited or damaged after it was written\n",
          path.c_str());
    return model;
  } catch (const StorageError& error) {
    throw InputError(path.string() + " is not a model that can be read: " + error.what());
  }
}

}  // namespace nearflow
