// A system that is known only by its recordings.
#include "experiment/recorded_system.hpp"

#include <fmt/format.h>

#include "io/record_file.hpp"

namespace nearflow {
namespace {

constexpr const char* kChecksum = "system.checksum";
constexpr std::string_view kOfBytes = "bytes ";

/// Whether a file is so plain that every release has made the same numbers of it.
bool is_read_as_ever(const Path& file, const Table& table) {
  const std::string bytes = read_within_limit(file);
  const auto is_number = [](const Table::Column& column) {
    return column.kind == Table::Kind::kNumber;
  };
  if (!table.notes.empty() || !std::ranges::all_of(table.columns, is_number)) return false;
  if (bytes.starts_with("\x93NUMPY") || bytes.starts_with("\x89HDF")) return true;
  const auto ends_lines = [&](const char* mark) { return bytes.find(mark) != std::string::npos; };
  return bytes.find_first_not_of("0123456789.eE+- \t,;\r\n", bytes.find('\n')) ==
             std::string::npos &&
         std::ranges::none_of(std::array{",\n", ",\r", ";\n", ";\r", "\t\n", "\t\r"}, ends_lines) &&
         std::ranges::count(bytes, '\n') <= std::ssize(table.joints) + 1;
}

/// Version 1 pinned the parsed numbers, which a better reader may change. Where they differ, files
/// count as the same if they are older than the folder, or if the reader may be the cause.
bool match_version_1(const RecordingOptions& options, const std::string& pinned,
                     const RunFolder& folder) {
  std::string sums;
  bool is_plain = true;
  try {
    const std::vector<Table> tables = read_tables(options.files, options);
    for (std::size_t i = 0; i < tables.size(); ++i) {
      const std::span values(tables[i].rows.values);
      sums += std::to_string(
          checksum({reinterpret_cast<const char*>(values.data()), values.size_bytes()}));
      is_plain = is_plain && is_read_as_ever(options.files[i], tables[i]);
    }
  } catch (const InputError&) {
    sums.clear();
  }
  const auto is_older = [&](const Path& file) {
    return last_write_time(file) <= folder.creation_time();
  };
  if (fmt::format("{:08x}", checksum(sums)) == pinned ||
      std::ranges::all_of(options.files, is_older))
    return true;
  if (!is_plain)
    fmt::print(stderr,
               "warning: an earlier release read {} in another way, so it cannot be checked for "
               "changes. The folder goes on with the states that it has stored\n",
               fmt::join(options.files, ", "));
  return !is_plain;
}

}  // namespace

Truth pin_recording(Settings& system, const RunFolder* folder, const Executor& executor) {
  const RecordingOptions options = parse_recording(system);
  const std::string name = parse_config(system).system.name;
  const Settings stored =
      (folder != nullptr ? folder->find_plan() : std::nullopt).value_or(Plan()).systems[name];
  try {
    std::string sums;
    for (const std::string& file : options.files)
      sums += std::to_string(checksum(read_within_limit(file)));
    system.set(kChecksum, fmt::format("{}{:08x}", kOfBytes, checksum(sums)));
    if (stored.has(kChecksum)) {
      const auto& pinned = std::get<std::string>(stored.at(kChecksum));
      if (!pinned.starts_with(kOfBytes) && match_version_1(options, pinned, *folder))
        system.set(kChecksum, pinned);
      system.set("system.recordings", stored.at("system.recordings"));  // They may have moved.
      if (options.dimension == 0) system.set("system.dimension", stored.at("system.dimension"));
      if (folder->system(name).look().finished)
        return Truth::from_record(RunFolder::read_result(folder->system(name), kSystemFormat));
    }
    const Recording recording = load_recording(options, executor);
    if (recording.only_noise) throw InputError("every column looks like pure noise");
    for (const std::string& note : recording.notes)
      fmt::print(stderr, "note: {}: {}\n", name, note);
    system.set("system.dimension", 1.0 * recording.dimension());
    Truth truth;
    truth.data = Dataset::of(recording, kUsuallyHeldOut);
    truth.variables = recording.variables;
    truth.prepared.put("recorded_timescale", recording.timescale);
    return truth;
  } catch (const InputError& error) {
    throw SettingError("system.recordings", error.what());
  }
}

}  // namespace nearflow
