// TOML files and overrides, read as flat lists of entries.
#pragma once

#include <string>
#include <vector>

#include "core/settings.hpp"
#include "io/files.hpp"

namespace nearflow {

/// A key as the user wrote it.
struct Entry {
  enum class Kind { kValue, kTable, kOther };

  std::string key;  ///< Dotted.
  Kind kind = Kind::kValue;
  Value value;
  std::string origin;                     ///< Such as "jobs/quick.toml:3".
  std::vector<std::string> item_origins;  ///< For a list.
  std::vector<Value> items = {};          ///< For a list of scalars, of one type or several.

  /// Throws InputError with the origin, the key and the cause.
  [[noreturn]] void refuse(const std::string& cause) const;
  /// The value as `spec` has it. Throws InputError for a wrong type or a value out of range.
  Value checked(const KeySpec& spec) const;
};

using Source = std::vector<Entry>;

/// Every table and value of a TOML file. Throws InputError.
Source read_toml(const Path& path);

/// The same for a file of configs/, such as "methods/dyslim.toml", which is compiled in.
Source read_defaults(const std::string& name);
const char* text_of_defaults(const std::string& name);

/// From KEY=VALUE arguments. Words in the value need no quotes.
Source read_overrides(const std::vector<std::string>& assignments);

/// The folder that holds configs/, jobs/ and slurm/.
Path shared_files();

/// `path` itself if it exists, or else the shipped file of that name, such as jobs/quick.toml.
Path find_file(const Path& path);

}  // namespace nearflow
