// A cell's checkpoints, of which the last whole one counts.
#include "io/checkpoints.hpp"

#include <fmt/format.h>

#include <cstdio>
#include <map>

#include "io/record_file.hpp"

namespace nearflow {
namespace {

using ClaimAndStep = std::pair<int, int>;

std::string checkpoint_name(ClaimAndStep key) {
  return fmt::format("checkpoint-{}-{}.h5", key.first, key.second);
}

std::map<ClaimAndStep, std::string, std::greater<>> newest_first(
    const std::vector<std::string>& names) {
  std::map<ClaimAndStep, std::string, std::greater<>> found;
  for (const std::string& name : names) {
    ClaimAndStep key;
    // NOLINTNEXTLINE(bugprone-unchecked-string-to-number-conversion): nine digits fit
    if (std::sscanf(name.c_str(), "checkpoint-%9d-%9d", &key.first, &key.second) == 2 &&
        name == checkpoint_name(key)) {
      found[key] = name;
    }
  }
  return found;
}

}  // namespace

std::optional<std::string> Checkpoints::load(const std::function<void(const std::string&)>& warn) {
  for (const auto& [key, name] : newest_first(list_folder(folder_))) {
    auto bytes = read_file(folder_ / name);
    if (!bytes) continue;
    try {
      decode_record(*bytes, kCheckpointFormat, folder_ / name);
      last_whole_ = name;
      return bytes;
    } catch (const DamagedFile& error) {
      warn(fmt::format("{}; going back to the state before it", error.what()));
    }
  }
  return {};
}

void Checkpoints::save(const Record& record, int step) {
  const std::string newest = checkpoint_name({claim_, step});
  replace_file(folder_ / newest, encode_record(record, kCheckpointFormat));
  if (newest == last_whole_) return;
  for (const auto& [key, name] : newest_first(list_folder(folder_))) {
    if (key.first <= claim_ && name != newest && name != last_whole_) discard_file(folder_ / name);
  }
  last_whole_ = newest;
}

int Checkpoints::latest_step(const std::vector<std::string>& names) {
  const auto found = newest_first(names);
  return found.empty() ? 0 : found.begin()->first.second;
}

bool Checkpoints::is_checkpoint(const std::string& name) { return !newest_first({name}).empty(); }

}  // namespace nearflow
