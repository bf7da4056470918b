// Asking SLURM's controller, which may be away for a while.
#include "slurm/controller.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <map>
#include <regex>
#include <thread>

#include "core/error.hpp"
#include "core/text.hpp"
#include "io/process.hpp"

namespace nearflow {
namespace {

/// The pauses between them double from a second, so they span a minute.
constexpr int kAttempts = 7;

bool is_away(const ProcessResult& result) {
  static const std::regex signs(
      "timed out|unable to contact|connect failure|connection (refused|reset)|transport endpoint|"
      "temporarily|zero bytes|standby|communication",
      std::regex::icase);
  return result.exit_code != 0 && std::regex_search(result.errors.substr(0, 2000), signs);
}

void wait_or_give_up(int attempt, const char* program, const ProcessResult& result) {
  if (attempt == kAttempts)
    throw InputError(
        fmt::format("{}SLURM's controller does not answer {}. Give the same command again later",
                    result.errors, program));
  fmt::print(stderr, "SLURM's controller does not answer {}; trying again\n", program);
  std::this_thread::sleep_for(std::chrono::seconds(1 << (attempt - 1)));
}

/// sbatch passes on all of its environment. In a shell that srun has started, that describes the
/// shell's own job, step and rank. Settings of the user's and the site's stay.
std::vector<std::string> environment_for_job() {
  static const std::regex of_another_job("^(SLURMD?|SRUN_DEBUG|SBATCH_(CPU|MEM)_BIND|PMIX?)[_=]");
  static const std::regex setting(
      "^(SLURM_(CONF|CONF_SERVER|CLUSTERS|JWT|MPI_TYPE)=|PMIX_(MCA_|INSTALL_PREFIX=))");
  std::vector<std::string> entries = own_environment();
  std::erase_if(entries, [](const std::string& entry) {
    const std::string name = entry.substr(0, entry.find('=') + 1);
    return std::regex_search(name, of_another_job) && !std::regex_search(name, setting);
  });
  return entries;
}

/// The user's jobs with this script, those that have just ended too, each with its state.
std::map<std::string, std::string> jobs_of(const Path& script) {
  for (int attempt = 1;; ++attempt) {
    const ProcessResult result =
        run_process({"squeue", "--noheader", "--all", "--states=all",
                     fmt::format("--user={}", getuid()), "--format=%F %t %o"},
                    ".", true);
    if (is_away(result)) {
      wait_or_give_up(attempt, "squeue", result);
      continue;
    }
    if (result.exit_code != 0)
      throw InputError(result.errors + "squeue failed, so nothing was submitted");
    std::map<std::string, std::string> jobs;
    // A folder's name may hold a line break, and the script's own ends in its checksum.
    const std::string ending =
        fmt::format("/{}/{}", script.parent_path().filename().string(), script.filename().string());
    const std::regex entry(R"(^(\d+) (\w+) )");
    std::smatch parts;
    std::pair<std::string, std::string> job;
    for (const std::string& line : split_lines(result.output)) {
      if (const std::string start = line.substr(0, 40); std::regex_search(start, parts, entry))
        job = {parts[1], parts[2]};
      if (line.ends_with(ending)) jobs[job.first] += job.second + ' ';
    }
    return jobs;
  }
}

}  // namespace

std::optional<std::string> queued_job(const Path& script) {
  for (const auto& [id, states] : jobs_of(script)) {
    if (std::regex_search(states, std::regex(R"(\b(PD|R|CF|CG|S|ST|RQ|RH|RS|RF|SI|SO)\b)")))
      return id;
  }
  return {};
}

std::string submit_script(const Path& script, const std::vector<std::string>& options,
                          const Path& folder) {
  std::vector<std::string> command{"sbatch", "--parsable"};
  command.insert(command.end(), options.begin(), options.end());
  command.push_back(script);
  const auto before = jobs_of(script);
  for (int attempt = 1;; ++attempt) {
    const ProcessResult result = run_process(command, folder, true, environment_for_job());
    std::string id = result.output.substr(0, result.output.find_first_not_of("0123456789"));
    if (!is_away(result)) std::fputs(result.errors.c_str(), stderr);
    if (result.exit_code == 0 && !id.empty()) return id;
    if (!is_away(result))
      throw InputError("sbatch refused the job; check the site profile against its message above");
    wait_or_give_up(attempt, "sbatch", result);
    // The controller may have taken the job, and only its answer was lost.
    for (const auto& job : jobs_of(script)) {
      if (!before.contains(job.first)) return job.first;
    }
  }
}

}  // namespace nearflow
