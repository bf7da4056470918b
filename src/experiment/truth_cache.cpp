// Keeps a system's true statistics between runs.
#include "experiment/truth_cache.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#include "config/schema.hpp"
#include "core/version.hpp"
#include "io/json.hpp"
#include "io/record_file.hpp"

namespace nearflow {
namespace {

constexpr std::size_t kMostCached = 64;

/// Empty if there is to be none.
Path cache_folder() {
  if (const char* chosen = std::getenv("NEARFLOW_CACHE")) return chosen;
  for (const auto& [variable, below] :
       {std::pair("XDG_CACHE_HOME", "nearflow"), {"HOME", ".cache/nearflow"}}) {
    if (const char* base = std::getenv(variable); base != nullptr && base[0] == '/')
      return Path(base) / below;
  }
  return {};
}

/// A commit names the code, unless it has been edited since.
std::string name_of_build() {
  std::string name = fmt::format("{} {}", version(), commit());
  if (!name.ends_with("dirty") && !name.ends_with("unknown")) return name;
  Dl_info own{};
  dladdr(reinterpret_cast<void*>(&name_of_build), &own);
  const Path file = Path(own.dli_fname).extension() == ".so" ? own.dli_fname : "/proc/self/exe";
  std::error_code error;
  return fmt::format("{} {}", name, last_write_time(file, error).time_since_epoch().count());
}

/// All that decides a truth.
std::string key_of(const Settings& settings, const Dataset& data, const Backend& backend) {
  Json key = json_of(settings);
  for (const auto& [name, value] : settings.values()) {
    if (name == "system.name" || name == "data.length" || name == "data.trajectories" ||
        name == "data.noise_kind" || name.ends_with("_tolerance") ||
        name.starts_with("evaluate.sinkhorn") || name.starts_with("evaluate.vpt") ||
        name == "evaluate.escape_radius") {
      if (!name.starts_with("system.parameters.")) key.erase(name);
    }
  }
  const std::span values(data.test.points.values);
  key["test"] = checksum({reinterpret_cast<const char*>(values.data()), values.size_bytes()});
  key["computed by"] = {name_of_build(), backend.name(), backend.variant()};
  return dump(key);
}

void forget_oldest(const Path& folder) {
  std::multimap<std::filesystem::file_time_type, Path> by_age;
  std::error_code error;
  for (const std::string& name : list_folder(folder)) {
    if (name.starts_with("truth-") && name.ends_with(".h5"))
      by_age.emplace(last_write_time(folder / name, error), folder / name);
  }
  for (; by_age.size() > kMostCached; by_age.erase(by_age.begin()))
    discard_file(by_age.begin()->second);
}

}  // namespace

Truth cached_truth(const Settings& settings, Dataset data, Backend& backend,
                   const Executor& executor) {
  const Path folder = cache_folder();
  const std::string key = key_of(settings, data, backend);
  const Path file = folder / fmt::format("truth-{:08x}.h5", checksum(key));
  try {
    if (Record record = folder.empty() ? Record() : read_record(file, kSystemFormat);
        !folder.empty() && read_text_dataset(file, "/key", kSystemFormat) == key) {
      record.texts = {{"variables", record.text("variables")}};
      Truth truth = Truth::from_record(record);
      truth.data = std::move(data);
      return truth;
    }
  } catch (const StorageError&) {  // NOLINT(bugprone-empty-catch)
    // It is absent or damaged, and is made anew.
  }
  const Config config = parse_config(settings);
  Truth truth = Truth::compute(System(config.system), std::move(data), config, backend, executor);
  if (folder.empty()) return truth;
  try {
    Record record = truth.to_record();
    record.texts["/key"] = key;
    make_folder(folder);
    replace_file(file, encode_record(record, kSystemFormat), Durability::kCached);
    forget_oldest(folder);
  } catch (const StorageError&) {  // NOLINT(bugprone-empty-catch)
    // A cache that cannot be written only costs time.
  }
  return truth;
}

}  // namespace nearflow
