#pragma once

#include <map>
#include <string>
#include <vector>

#include "config/source.hpp"

namespace nearflow {

/// The keys that a kind of file may have.
class Schema {
 public:
  /// Adds `keys` with `prefix` before their names. A name that ends in "*" takes any last part.
  Schema& add(const std::vector<KeySpec>& keys, const std::string& prefix = "");
  /// Allows a table that may have no keys.
  Schema& add_table(const std::string& name);

  /// Null for a known table. Throws InputError for an unknown key, with the nearest known one.
  const KeySpec* find(const Entry& entry) const;

  const std::map<std::string, KeySpec>& keys() const { return keys_; }

 private:
  std::map<std::string, KeySpec> keys_;
  std::vector<std::string> tables_;
};

/// The keys of each table, without the table's name.
const std::vector<KeySpec>& system_keys();
const std::vector<KeySpec>& data_keys();
const std::vector<KeySpec>& model_keys();
const std::vector<KeySpec>& train_keys();
const std::vector<KeySpec>& evaluate_keys();
const std::vector<KeySpec>& run_keys();

}  // namespace nearflow
