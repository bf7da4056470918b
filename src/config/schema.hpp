// The keys of the configuration, with their types and ranges.
#pragma once

#include "config/source.hpp"
#include "io/reading/table_file.hpp"
#include "metrics/config.hpp"

namespace nearflow {

/// The keys that a kind of file may have.
class Schema {
 public:
  /// Adds `keys` with `prefix` before their names. A name that ends in "*" takes any last part.
  Schema& add(const std::vector<KeySpec>& keys, const std::string& prefix = "");
  template <class Struct>
  Schema& add(const Keys<Struct>& keys, const std::string& prefix = "") {
    return add(std::vector<KeySpec>(keys.begin(), keys.end()), prefix);
  }
  /// Allows a table that may have no keys.
  Schema& add_table(const std::string& name);

  /// Null for a known table. Throws InputError for an unknown key, with the nearest known one.
  const KeySpec* find(const Entry& entry) const;

 private:
  std::map<std::string, KeySpec> keys_;
  std::vector<std::string> tables_;
};

/// The keys at the top of a job.
struct JobSettings {
  std::vector<std::string> systems;
  std::vector<double> noise, seeds;
  std::string selection, search;
  std::string select_by;  ///< Empty in the studies of release 0.3.
};

/// The keys under [run]. They do not change results, so a run folder does not remember them.
struct RunSettings {
  double checkpoint_seconds = 0, heartbeat_timeout = 0;
  int ranks_per_cell = 0;
};

/// With the method of each table under [methods]. A user's command has none, and takes any
/// hyperparameters.
Schema job_schema(const std::map<std::string, const MethodInfo*>& tables);
const Schema& system_file_schema();

// From checked settings to structs. These throw SettingError.
JobSettings parse_job(const Settings& settings);
RunSettings parse_run(const Settings& settings);
Config parse_config(const Settings& settings, const MethodInfo* method = nullptr);
/// Its list of files is empty for a system with equations.
RecordingOptions parse_recording(const Settings& settings);

}  // namespace nearflow
