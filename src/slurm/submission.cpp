// Freezes a job, and submits its batch script.
#include "slurm/submission.hpp"

#include <fmt/format.h>

#include "core/error.hpp"

#include "io/process.hpp"
#include "slurm/controller.hpp"

namespace nearflow {
namespace {

constexpr const char* kArrayLog = "logs/%A_%a.txt";
constexpr const char* kGatherLog = "logs/%j_gather.txt";

std::string directive(const char* option, const std::string& value) {
  return value.empty() ? "" : fmt::format("#SBATCH --{}={}\n", option, value);
}

std::string bash_array(const char* name, std::vector<std::string> words) {
  for (std::string& word : words) word = shell_quote(word);
  return fmt::format("{}=({})\n", name, fmt::join(words, " "));
}

/// A lone worker needs no launcher. Otherwise there is one more rank, which schedules.
int ranks_of(const SiteProfile& site) { return site.workers() == 1 ? 1 : site.workers() + 1; }

std::vector<std::string> launcher_of(const SiteProfile& site) {
  const std::string ranks = std::to_string(ranks_of(site));
  if (ranks == "1") return {};
  const int per_node = site.workers_per_node;
  // Ranks are dealt to nodes in turn, so the extra one falls on the scheduler's own node.
  if (site.launcher == "mpirun")
    return {"mpirun", "-n", ranks, "--map-by", "node", "--bind-to", "none"};
  std::vector<std::string> words{"srun",
                                 "--kill-on-bad-exit",
                                 "--ntasks=" + ranks,
                                 fmt::format("--ntasks-per-node={}", per_node + 1),
                                 "--distribution=cyclic",
                                 fmt::format("--cpus-per-task={}", site.cpus_per_worker)};
  if (!site.mpi.empty()) words.push_back("--mpi=" + site.mpi);
  return words;
}

/// SLURM expands patterns in the whole of a log's path, so the folder's own % must be doubled.
std::string log_option(const Path& folder, const char* log) {
  std::string output = "--output=";
  for (const char c : folder.string()) output += c == '%' ? "%%" : std::string(1, c);
  return output + "/" + log;
}

}  // namespace

std::string shell_quote(const std::string& text) {
  const bool printable =
      std::none_of(text.begin(), text.end(), [](unsigned char c) { return c < ' '; });
  std::string quoted = printable ? "'" : "$'";
  for (const char c : text) {
    if (printable) {
      quoted += c == '\'' ? "'\\''" : std::string(1, c);
    } else {
      // Escapes keep the word on one line, where nothing in it can pass for an #SBATCH line.
      quoted += std::isalnum(static_cast<unsigned char>(c)) != 0
                    ? std::string(1, c)
                    : fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
    }
  }
  return quoted + "'";
}

Submission::Submission(QueuedWork work, const Path& profile, bool retry_failed)
    : work_(std::move(work)),
      site_(SiteProfile::read(profile, work_.ranks_per_cell)),
      program_(read_file("/proc/self/exe").value_or("")) {
  if (work_.root.string().find('\\') != std::string::npos)
    throw InputError("SLURM cannot write logs under a path with a backslash: use another --out");
  const std::string identity = work_.contents + array_script();
  frozen_ = fmt::format("submitted/{:08x}{:08x}", checksum(program_), checksum(identity));
  retry_failed_ = retry_failed;  // With or without it, this is the same job.
}

std::string Submission::script(const char* body_file, const std::string& directives) const {
  std::string text = "#!/bin/bash\n" + directives;
  text += directive("partition", site_.partition) + directive("account", site_.account) +
          directive("time", site_.time);
  text += directive("mem", site_.memory) + "#SBATCH --open-mode=append\n";
  for (const std::string& option : site_.options) text += "#SBATCH " + option + "\n";
  text += fmt::format("\ncd {} || exit 2\n", shell_quote(work_.root));
  text += bash_array("modules", site_.modules);
  text += fmt::format("program={}\n", shell_quote(frozen_ + "/bin/nearflow"));
  for (const char* part : {"load-modules.sh", body_file}) {
    const std::string body = read_file(shared_files() / "slurm" / part).value_or("");
    text += body.substr(body.find("\n\n") + 1);
  }
  return text;
}

std::string Submission::array_script() const {
  const std::string gpu_type = site_.gpu_type.empty() ? "" : site_.gpu_type + ":";
  const std::string directives =
      "#SBATCH --job-name=nearflow\n#SBATCH --requeue\n" + directive("output", kArrayLog) +
      directive("array", fmt::format("0-{}", site_.array - 1)) +
      directive("nodes", std::to_string(site_.nodes)) +
      directive("ntasks-per-node",
                std::to_string(ranks_of(site_) == 1 ? 1 : site_.workers_per_node + 1)) +
      directive("cpus-per-task", std::to_string(site_.cpus_per_worker)) +
      directive("gres", site_.gpus == 0 ? "" : "gpu:" + gpu_type + std::to_string(site_.gpus)) +
      directive("signal", "B:USR1@" + std::to_string(site_.warning_seconds));

  std::vector<std::string> arguments = work_.arguments(site_, frozen_ + "/job.json");
  arguments.insert(arguments.end(),
                   {"--out", ".", "--threads", std::to_string(site_.cpus_per_worker)});
  if (retry_failed_) arguments.emplace_back("--retry-failed");
  std::string text = script("array-task.sh", directives);
  return text.insert(text.find("\nprogram=") + 1, bash_array("launcher", launcher_of(site_)) +
                                                      bash_array("arguments", arguments));
}

void Submission::freeze() const {
  const Path frozen = work_.root / frozen_;
  for (const Path& folder : {frozen / "bin", work_.root / "logs"}) make_folder(folder);
  // Jobs may be running the copy, so one that is there stays.
  create_file(frozen / "bin/nearflow", program_);
  using std::filesystem::perms;
  std::filesystem::permissions(frozen / "bin/nearflow", perms::owner_exec | perms::group_exec,
                               std::filesystem::perm_options::add);

  // The program of a wheel or a bundle carries its libraries, and looks for them from its own
  // place.
  const Path own = std::filesystem::read_symlink("/proc/self/exe").parent_path();
  for (const char* libraries : {"../../nearflow.libs", "../nearflow.libs"}) {
    const Path copies = (frozen / "bin" / libraries).lexically_normal();
    for (const std::string& name : list_folder(own / libraries)) {
      make_folder(copies);
      create_file(copies / name, read_file(own / libraries / name).value_or(""));
    }
  }
  replace_file(frozen / "array.sh", array_script());
  if (!work_.has_archive) return;
  replace_file(frozen / "job.json", work_.contents);
  replace_file(
      frozen / "gather.sh",
      script("gather.sh",
             "#SBATCH --job-name=nearflow-gather\n#SBATCH --nodes=1\n#SBATCH --ntasks=1\n" +
                 directive("output", kGatherLog)));
}

std::string Submission::send() const {
  run_process({"sbatch", "--version"}, ".", true);
  const bool has_work = work_.enter();
  const Path frozen = work_.root / frozen_;
  if (const auto earlier = queued_job(frozen / "array.sh"))
    return fmt::format("array {} is in the queue with this job already; nothing was submitted",
                       *earlier);
  if (!has_work && !work_.has_archive)
    return "every fit is over already, so nothing was submitted; the same command without "
           "--cluster prints them";
  if (!has_work) {
    return "every cell is over already, so nothing was submitted; 'nearflow archive' brings the "
           "archive up to date";
  }
  freeze();
  const std::string array =
      submit_script(frozen / "array.sh", {log_option(work_.root, kArrayLog)}, work_.root);
  if (!work_.has_archive)
    return fmt::format("submitted array {}, which writes fits.csv when it finishes", array);
  try {
    return fmt::format(
        "submitted array {} and, to gather after it, job {}", array,
        submit_script(frozen / "gather.sh",
                      {log_option(work_.root, kGatherLog), "--dependency=afterany:" + array},
                      work_.root));
  } catch (const InputError&) {
    return fmt::format(
        "submitted array {}, which writes the archive when it finishes. sbatch refused the job "
        "that would gather a partial one; 'nearflow archive' does that",
        array);
  }
}

}  // namespace nearflow
