// Lays defaults, a job and overrides over each other, and remembers where each value came from.
#pragma once

#include "config/schema.hpp"

namespace nearflow {

/// Settings with the entry that gave each, and the alternatives of those that are searched.
struct Resolved {
  Settings settings;
  std::map<std::string, std::vector<Value>> searched;
  /// The lists for the data and the system's parameters, each of which is an axis of the grid.
  std::map<std::string, std::vector<Value>> axes;
  std::map<std::string, Entry> entries;

  /// Throws InputError at the file and line of the setting that `error` blames.
  [[noreturn]] void refuse(const SettingError& error) const;
  /// Runs `work`, and gives a SettingError its file and line.
  template <class Work>
  auto blaming(const Work& work) const {
    try {
      return work();
    } catch (const SettingError& error) {
      refuse(error);
    }
  }
};

/// The sources of configuration. Later ones win: the defaults, the system's file, the method's
/// defaults, the job, --set. The constructor and `read_system` check every key and value.
class Layers {
 public:
  Layers(Source job, Source overrides, bool has_axes = false);

  /// The files that a pattern with *, ? or [ ] matches, or else just `reference`. Throws
  /// SettingError if it matches none.
  static std::vector<std::string> matches(const std::string& reference, const Path& base);

  /// `reference` is a name in configs/systems/, or the path of a system's file or of a recording,
  /// taken from `base` first.
  /// Throws SettingError if there is no such system.
  static Source read_system(const std::string& reference, const Path& base);

  /// The methods that have a table in the job or in --set, in the order of the registry, and then
  /// the variants and the user's own.
  std::vector<std::string> named_methods() const;

  /// The method's own keys come out under "method.". Either argument may be empty.
  Resolved resolve(const Source& system, const std::string& method) const;

 private:
  std::map<std::string, const MethodInfo*> tables_;
  Schema schema_;
  Source defaults_;
  Source job_;
  Source overrides_;
};

/// The resolved settings of one system and method, outside any job. Throws InputError.
Resolved resolve_system(const std::string& reference, const std::string& method,
                        const std::vector<std::string>& overrides);

/// The same for a system that must have equations.
Resolved resolve_equations(const std::string& reference, const std::vector<std::string>& overrides);

}  // namespace nearflow
