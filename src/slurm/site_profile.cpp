// A cluster's partitions and limits, as a profile gives them.
#include "slurm/site_profile.hpp"

#include <fmt/format.h>

#include <cstdio>
#include <regex>

#include "config/layers.hpp"
#include "parallel/world.hpp"

namespace nearflow {
namespace {

using O = SiteProfile;
const Keys<O> kProfileKeys = {
    {"partition", &O::partition},
    {"account", &O::account},
    {"time", &O::time},
    {"memory", &O::memory},
    {"nodes", &O::nodes, 1, 4096},
    {"workers_per_node", &O::workers_per_node, 1, 1024},
    {"cpus_per_worker", &O::cpus_per_worker, 1, 1024},
    {"gpus", &O::gpus, 0, 64},
    {"gpu_type", &O::gpu_type},
    {"array", &O::array, 1, 1000},
    {"warning_seconds", &O::warning_seconds, 1, 3600},
    {"modules", &O::modules},
    {"options", &O::options},
    {"launcher", &O::launcher, {"srun", "mpirun"}},
    {"mpi", &O::mpi},
    {"backend", &O::backend, {"auto", "cpu", "cuda", "reference"}},
    {"ranks_per_cell", &O::ranks_per_cell, 1, 4096},
};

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

/// "8GB", "8 GiB" and "8g" as "8G". What is no such size stays as it is.
std::string as_slurm_size(const std::string& text) {
  std::smatch parts;
  if (text.size() > 200 ||
      !std::regex_match(text, parts, std::regex(R"((\d+) ?([KMGT])(I?B)?)", std::regex::icase)))
    return text;
  return parts.str(1) + static_cast<char>(std::toupper(parts.str(2)[0]));
}

void check_profile(const SiteProfile& site) {
  for (const auto& [key, name] : {std::pair("partition", site.partition),
                                  {"account", site.account},
                                  {"mpi", site.mpi},
                                  {"gpu_type", site.gpu_type}})
    require_form(key, name, R"([\w.,@+-]*)", "a name of letters, digits and _ . , @ + -");
  require_form("time", site.time, R"((\d{1,3}-)?\d{1,5}(:\d{1,2}){0,2})",
               "a time such as \"08:00:00\"");
  require_form("memory", site.memory, R"((\d+[KMGT]?)?)", "a size such as \"8G\"");
  for (const std::string& option : site.options) {
    require_form("options", option, R"(--[a-z][a-z-]*(=[\w.,:@+=/&|*\[\]-]+)?)",
                 "an option of sbatch such as \"--qos=normal\"");
  }
  // SLURM may send the warning a minute early, and a task that is warned at once never gets on.
  if (seconds_of(site.time) <= site.warning_seconds + 60) {
    throw SettingError("time", "it must be more than a minute longer than warning_seconds");
  }
  if (site.workers() < site.ranks_per_cell) {
    throw SettingError("workers_per_node",
                       fmt::format("{} ranks for each cell need at least as many workers, and "
                                   "nodes x workers_per_node is {}",
                                   site.ranks_per_cell, site.workers()));
  }
  if (site.workers() > 1 && World::mpi_version().empty())
    throw SettingError(site.nodes > 1 ? "nodes" : "workers_per_node", kNoMpi);
  if (site.backend == "cuda" && site.gpus == 0)
    throw SettingError("backend", "cuda needs gpus of at least 1");
}

}  // namespace

SiteProfile SiteProfile::read(const Path& path, int ranks_of_job) {
  const Schema schema = Schema().add(kProfileKeys);
  Resolved resolved;
  resolved.settings.set("ranks_per_cell", 1.0 * ranks_of_job);
  for (const Source& source : {read_defaults("site.toml"), read_toml(path)}) {
    for (const Entry& entry : source) {
      resolved.settings.set(entry.key, entry.checked(*schema.find(entry)));
      resolved.entries.insert_or_assign(entry.key, entry);
    }
  }
  SiteProfile site = parse(kProfileKeys, resolved.settings, "");
  site.memory = as_slurm_size(site.memory);
  resolved.blaming([&] { check_profile(site); });
  return site;
}

}  // namespace nearflow
