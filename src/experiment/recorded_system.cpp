#include "experiment/recorded_system.hpp"

#include <fmt/format.h>

#include "io/record_file.hpp"

namespace nearflow {
namespace {

constexpr const char* kChecksum = "system.checksum";
constexpr std::string_view kOfBytes = "bytes ";

/// Version 1 pinned the parsed numbers, which a better reader may change. Where they differ, files
/// that are older than the folder count as the same.
bool match_version_1(const RecordingOptions& options, const std::string& pinned,
                     const RunFolder& folder) {
  const auto is_older = [&](const Path& file) {
    return last_write_time(file) <= folder.creation_time();
  };
  std::string sums;
  try {
    for (const Table& table : read_tables(options.files, options)) {
      const std::span values(table.rows.values);
      sums += std::to_string(
          checksum({reinterpret_cast<const char*>(values.data()), values.size_bytes()}));
    }
  } catch (const InputError&) {
    sums.clear();
  }
  return fmt::format("{:08x}", checksum(sums)) == pinned ||
         std::ranges::all_of(options.files, is_older);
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
