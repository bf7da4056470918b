// Heartbeats, by which jobs that share a folder know who is alive.
#include "queue/heartbeat.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <fstream>
#include <regex>
#include <sstream>

#include "core/error.hpp"

namespace nearflow {
namespace {

std::string first_line(const std::string& path) {
  std::string line;
  std::getline(std::ifstream(path) >> std::ws, line);
  return line;
}

/// Equal for two processes only if each can look the other up by its id.
const std::string& process_space() {
  static const std::string space = [] {
    std::error_code error;
    return fmt::format("{} {} {} {}", host_name(), first_line("/proc/sys/kernel/random/boot_id"),
                       std::filesystem::read_symlink("/proc/self/ns/pid", error).string(),
                       getuid());
  }();
  return space;
}

/// When the process started, which tells it from a later one with its id. Empty if it has ended.
std::string birth_of(int pid) {
  const std::string status = first_line(fmt::format("/proc/{}/stat", pid));
  std::istringstream fields(status.substr(status.rfind(')') + 1));
  std::string field;
  if (!(fields >> field) || field == "Z" || field == "X") return "";
  for (int number = 4; number <= 22; ++number) fields >> field;
  return field;
}

/// Opening the file makes NFS ask the server, where stat alone may answer from its cache.
std::optional<double> modified_at(const Path& path, int flags) {
  const int file = open(path.c_str(), flags | O_CLOEXEC, 0666);
  struct stat status {};
  const bool known = file >= 0 && fstat(file, &status) == 0;
  if (file >= 0) close(file);
  if (!known) return {};
  return static_cast<double>(status.st_mtim.tv_sec) +
         1e-9 * static_cast<double>(status.st_mtim.tv_nsec);
}

/// Whether a job is so young that a shared file system may not show its heartbeat yet.
bool may_be_unseen(const std::string& job) {
  std::smatch parts;
  if (job.size() > 400 ||
      !std::regex_match(job, parts, std::regex(R"((.*)-(\d{1,9})-\w+@(\d{1,12}))")))
    return false;
  return std::abs(std::time(nullptr) - std::stol(parts[3])) < kLongestUnseen &&
         (parts[1] != host_name() || !birth_of(std::stoi(parts[2])).empty());
}

}  // namespace

std::string host_name() {
  char name[256] = {};
  gethostname(name, sizeof(name) - 1);
  return name;
}

Heartbeat::Heartbeat(const Path& folder, double timeout)
    : job_(fmt::format("{}-{}-{}@{}", host_name(), getpid(), unique_token().substr(0, 8),
                       std::time(nullptr))),
      file_(folder / (job_ + ".json")),
      content_{{"space", process_space()},
               {"pid", getpid()},
               {"birth", birth_of(getpid())},
               {"timeout", timeout},
               {"progress", Json::object()}} {
  make_folder(folder);
  beat();
  const std::chrono::duration<double> interval(std::min(timeout / 6, 2.0));
  thread_ = std::jthread([this, interval](const std::stop_token& stop) {
    std::mutex unshared;
    std::unique_lock lock(unshared);
    while (!wake_.wait_for(lock, stop, interval, [&] { return stop.stop_requested(); })) {
      try {
        beat();
      } catch (const StorageError&) {  // NOLINT(bugprone-empty-catch)
        // Workers report a full disk themselves, and a passing fault should not end the job.
      }
    }
  });
}

Heartbeat::~Heartbeat() {
  thread_.request_stop();
  thread_.join();
  discard_file(file_);
}

void Heartbeat::report(Json progress) {
  const std::lock_guard lock(mutex_);
  content_["progress"] = std::move(progress);
}

void Heartbeat::beat() {
  std::unique_lock lock(mutex_);
  const std::string text = dump(content_);
  lock.unlock();
  replace_file(file_, text, Durability::kCached);
}

double Pulse::now() {
  if (!now_) {
    const Path probe = folder_ / fmt::format("{}{}", kTemporaryPrefix, unique_token());
    now_ = modified_at(probe, O_WRONLY | O_CREAT | O_EXCL)
               .value_or(static_cast<double>(std::time(nullptr)));
    discard_file(probe);
  }
  return *now_;
}

const std::optional<Json>& Pulse::report_of(const std::string& job) {
  const auto [entry, fresh] = reports_.try_emplace(job);
  if (!fresh) return entry->second;
  const Path file = folder_ / (job + ".json");
  const std::optional<Json> beat = read_json(file);
  if (!beat && may_be_unseen(job)) entry->second = Json::object();
  if (!beat) return entry->second;
  const bool gone = beat->value("space", "") == process_space() &&
                    birth_of(beat->value("pid", 0)) != beat->value("birth", "");
  if (!gone && now() - modified_at(file, O_RDONLY).value_or(0) <= beat->value("timeout", 0.0)) {
    entry->second = beat->value("progress", Json::object());
  }
  return entry->second;
}

std::vector<Json> Pulse::living() {
  std::vector<Json> reports;
  for (const Path name : list_folder(folder_)) {
    if (name.extension() != ".json") continue;
    if (const auto& report = report_of(name.stem())) reports.push_back(*report);
  }
  return reports;
}

}  // namespace nearflow
