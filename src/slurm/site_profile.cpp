#include "slurm/site_profile.hpp"

#include <fmt/format.h>

#include <cstdio>
#include <regex>

#include "config/layers.hpp"
#include "config/schema.hpp"

namespace nearflow {
namespace {

using Type = KeySpec::Type;

const Schema& profile_schema() {
  static const Schema schema = Schema().add({
      {"partition", Type::kText},
      {"account", Type::kText},
      {"time", Type::kText},
      {"memory", Type::kText},
      {"nodes", Type::kInteger, 1, 4096},
      {"workers_per_node", Type::kInteger, 1, 1024},
      {"cpus_per_worker", Type::kInteger, 1, 1024},
      {"gpus", Type::kInteger, 0, 64},
      {"gpu_type", Type::kText},
      {"array", Type::kInteger, 1, 1000},
      {"warning_seconds", Type::kInteger, 1, 3600},
      {"modules", Type::kTexts},
      {"options", Type::kTexts},
      {"launcher", Type::kWord, 0, 0, {"srun", "mpirun"}},
      {"backend", Type::kWord, 0, 0, {"auto", "cpu", "cuda", "reference"}},
      {"ranks_per_cell", Type::kInteger, 1, 4096},
  });
  return schema;
}

/// These go on #SBATCH lines, where nothing can be quoted.
void require_form(const std::string& key, const std::string& text, const char* pattern,
                  const char* expected) {
  if (text.size() <= 200 && std::regex_match(text, std::regex(pattern))) return;
  throw SettingError(key,
                     fmt::format("expected {}, not {}", expected, to_text(text.substr(0, 200))));
}

/// From one of SLURM's forms: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S.
int seconds_of(const std::string& time) {
  const std::size_t dash = time.find('-');
  int parts[3] = {};
  // NOLINTNEXTLINE(bugprone-unchecked-string-to-number-conversion): its form was checked
  const int count = std::sscanf(&time[dash + 1], "%d:%d:%d", &parts[0], &parts[1], &parts[2]);
  if (dash == std::string::npos && count < 3) return 60 * parts[0] + parts[1];
  return (dash == std::string::npos ? 0 : 86400 * std::stoi(time)) + 3600 * parts[0] +
         60 * parts[1] + parts[2];
}

void check_profile(const Settings& site) {
  for (const char* key : {"partition", "account", "gpu_type"}) {
    require_form(key, site.text(key), R"([\w.,@+-]*)", "a name of letters, digits and _ . , @ + -");
  }
  require_form("time", site.text("time"), R"((\d{1,3}-)?\d{1,5}(:\d{1,2}){0,2})",
               "a time such as \"08:00:00\"");
  require_form("memory", site.text("memory"), R"((\d+[KMGT]?)?)", "a size such as \"8G\"");
  for (const std::string& option : site.texts("options")) {
    require_form("options", option, R"(--[a-z][a-z-]*(=[\w.,:@+=/&|*\[\]-]+)?)",
                 "an option of sbatch such as \"--qos=normal\"");
  }
  // SLURM may send the warning a minute early, and a task that is warned at once never gets on.
  if (seconds_of(site.text("time")) <= site.integer("warning_seconds") + 60) {
    throw SettingError("time", "it must be more than a minute longer than warning_seconds");
  }
  const int workers = site.integer("nodes") * site.integer("workers_per_node");
  if (workers < site.integer("ranks_per_cell")) {
    throw SettingError("workers_per_node",
                       fmt::format("{} ranks for each cell need at least as many workers, and "
                                   "nodes x workers_per_node is {}",
                                   site.integer("ranks_per_cell"), workers));
  }
  if (site.text("backend") == "cuda" && site.integer("gpus") == 0)
    throw SettingError("backend", "cuda needs gpus of at least 1");
}

}  // namespace

Settings read_site_profile(const Path& path, int ranks_per_cell) {
  Resolved site;
  site.settings.set("ranks_per_cell", static_cast<double>(ranks_per_cell));
  for (const Path& file : {shared_files() / "configs/site.toml", path}) {
    for (const Entry& entry : read_toml(file)) {
      site.settings.set(entry.key, entry.checked(*profile_schema().find(entry)));
      site.entries.insert_or_assign(entry.key, entry);
    }
  }
  try {
    check_profile(site.settings);
  } catch (const SettingError& error) {
    site.refuse(error);
  }
  return site.settings;
}

}  // namespace nearflow
