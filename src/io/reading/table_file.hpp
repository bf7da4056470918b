// Reads a table from any kind of file that `fit` takes.
#pragma once

#include "io/files.hpp"
#include "io/reading/channels.hpp"
#include "signal/recording.hpp"

namespace nearflow {

/// All that `fit`'s flags, or the keys of a recorded system, say of a recording.
struct RecordingOptions : TableFormat, ChannelOptions, Preparation {
  std::vector<std::string> files;

  /// What holds for a file of future inputs too.
  TableFormat of_inputs() const {
    return {.delimiter = delimiter, .decimal = decimal, .dates = dates, .time_format = time_format};
  }
  /// From N or NxM. Throws InputError.
  void take_grid(const std::string& text);
};

/// The kinds of file are told apart by their first bytes. "-" is standard input. Throws InputError.
std::vector<Table> read_tables(const std::vector<std::string>& paths, const TableFormat& format);

/// The same for a file that is in memory, and that messages call `source`. Any `names` are its
/// columns'.
Table table_of_bytes(std::string bytes, const std::string& source, const TableFormat& format,
                     const std::vector<std::string>& names);

/// A file's bytes. Throws InputError if they are too many.
std::string read_within_limit(const Path& path);

/// From the files to states. Throws InputError.
inline Recording load_recording(const RecordingOptions& options, const Executor& executor) {
  return make_recording(gather_channels(read_tables(options.files, options), options), options,
                        executor);
}

}  // namespace nearflow
