// The arguments of `fit`, as the command and Python share them.
#pragma once

#include "cli/commands.hpp"
#include "config/fit_settings.hpp"
#include "io/own_files.hpp"

namespace nearflow::cli {

struct FitArguments {
  RecordingOptions recording;
  FitChoices choices;
  std::string equations;
  std::vector<std::string> library;
  std::optional<int> degree;
  std::string out;
  int threads = 0;
  bool json = false;
  bool dry_run = false;
  bool force = false;
  bool shows_rows = false;  ///< In the JSON of a dry run, for the tests of reading.

  bool each = false;
  std::string by;
  std::string cluster;
  bool retry_failed = false;
  /// The flags that decide what a fit gives, as they were typed.
  std::vector<std::string> deciding_flags;

  /// --out, or runs/fit- and the first file's name.
  Path folder() const;
  /// Whether the folder's fit of other files must stay.
  bool keeps_others() const { return out.empty() && !force; }
  FitSources sources(const Measurements& measured = {}) const;
};

/// From the words after `nearflow fit`. Throws InputError.
FitArguments parse_fit_flags(std::vector<std::string> words);

/// From the flags of `nearflow clean` that say how a file is read. Throws InputError.
RecordingOptions parse_new_data_flags(std::vector<std::string> words);

int fit(const FitArguments& arguments);
/// For --each and --by.
int fit_groups(const FitArguments& arguments);

/// What --dry-run --json prints.
Json describe_reading(const Measurements& measured);

}  // namespace nearflow::cli
