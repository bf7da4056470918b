#include "experiment/recorded_system.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "io/reading/table_file.hpp"

namespace nearflow {
namespace {

std::string fingerprint(const std::vector<Table>& tables) {
  std::string sums;
  for (const Table& table : tables) {
    const std::vector<double>& values = table.rows.values;
    sums += std::to_string(
        checksum({reinterpret_cast<const char*>(values.data()), values.size() * sizeof(double)}));
  }
  return fmt::format("{:08x}", checksum(sums));
}

std::pair<Recording, std::string> read(const Settings& system, const Executor& executor) {
  const auto text = [&](const std::string& key) { return system.has(key) ? system.text(key) : ""; };
  const auto number = [&](const std::string& key) {
    return system.has(key) && std::holds_alternative<double>(system.at(key)) ? system.number(key)
                                                                             : 0;
  };
  for (const char* key : {"system.builtin", "system.equations", "system.variables"}) {
    if (system.has(key)) throw SettingError(key, "a system with recordings does not have this key");
  }
  RecordingOptions options{{},
                           text("system.time"),
                           number("system.dt"),
                           number("system.timescale"),
                           static_cast<int>(number("system.thin")),
                           static_cast<int>(number("system.delay")),
                           static_cast<int>(number("system.dimension"))};
  if (system.has("system.columns")) options.columns = system.texts("system.columns");
  try {
    const std::vector<Table> tables = read_tables(system.texts("system.recordings"),
                                                  {text("system.delimiter"), text("system.decimal"),
                                                   text("system.dates"), text("system.dataset")});
    Recording recording = make_recording(tables, options, executor);
    if (recording.only_noise) throw InputError("every column looks like pure noise");
    return {std::move(recording), fingerprint(tables)};
  } catch (const InputError& error) {
    throw SettingError("system.recordings", error.what());
  }
}

}  // namespace

void pin_recording(Settings& system, const Executor& executor) {
  const auto [recording, sum] = read(system, executor);
  system.set("system.dimension", static_cast<double>(recording.dimension()));
  system.set("system.checksum", sum);
}

Recording load_recording(const Settings& system, const Executor& executor) {
  auto [recording, sum] = read(system, executor);
  if (sum != system.text("system.checksum"))
    throw SettingError("system.recordings", "the recordings have changed since the job was given");
  return std::move(recording);
}

}  // namespace nearflow
