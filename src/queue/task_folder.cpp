// The folder of one task: a system's preparation, a cell, or the archive.
#include "queue/task_folder.hpp"

#include <fmt/chrono.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "core/error.hpp"
#include "io/checkpoints.hpp"
#include "io/json.hpp"

namespace nearflow {
namespace {

constexpr std::string_view kClaimPrefix = "claim-";
constexpr std::string_view kReleased = ".released";
constexpr std::string_view kMade = ".made-";
constexpr std::string_view kCrashed = ".crashed";
constexpr std::string_view kFailed = ".failed";

}  // namespace

Path TaskFolder::claim_file(int claim, std::string_view suffix) const {
  return path_ / fmt::format("{}{}{}", kClaimPrefix, claim, suffix);
}

Path TaskFolder::crash_note(int claim) const { return claim_file(claim, kCrashed); }

TaskState TaskFolder::look() const {
  const std::vector<std::string> names = list_folder(path_);
  const auto has = [&](const std::string& name) {
    return std::count(names.begin(), names.end(), name) > 0;
  };
  TaskState state;
  state.finished = has(result_) && (made_from_.empty() || has(made_from_));
  if (state.finished) return state;
  state.checkpoint_step = Checkpoints::latest_step(names);
  for (const std::string& name : names) {
    if (!name.starts_with(kClaimPrefix)) continue;
    state.claim = std::max(state.claim,
                           static_cast<int>(std::strtol(&name[kClaimPrefix.size()], nullptr, 10)));
  }
  if (state.claim == 0) return state;
  using End = TaskState::End;
  state.end = End::kUnknown;
  // A claim that made this very result, which a shared file system may not show yet, stands while
  // its job lives.
  const std::string made = claim_file(state.claim, kMade).filename();
  for (const std::string& name : names) {
    if (name.starts_with(made) && name != made + result_) state.end = End::kReleased;
  }
  // The archive's task has no result in its folder.
  state.result_is_unlisted = !result_.empty() && !has(result_);
  for (const auto& [suffix, end] :
       {std::pair(kReleased, End::kReleased), {kCrashed, End::kCrashed}, {kFailed, End::kFailed}}) {
    if (has(claim_file(state.claim, suffix).filename())) state.end = end;
  }
  return state;
}

std::optional<std::string> TaskFolder::holder(const TaskState& state,
                                              const IsAlive& is_alive) const {
  if (state.finished || state.end != TaskState::End::kUnknown) return {};
  await_file(claim_file(state.claim));
  const std::string job =
      read_json(claim_file(state.claim)).value_or(Json::object()).value("job", "");
  // A job may have finished and gone since the listing, or before a shared disk shows it.
  std::error_code error;
  const bool stands =
      !job.empty() &&
      (is_alive(job) || (state.result_is_unlisted && std::filesystem::exists(result(), error)));
  return stands ? std::optional(job) : std::nullopt;
}

std::string TaskFolder::failure_reason(const TaskState& state) const {
  await_file(claim_file(state.claim, kFailed));
  return read_file(claim_file(state.claim, kFailed)).value_or("");
}

std::optional<int> TaskFolder::claim(const TaskState& state, const std::string& job,
                                     bool afresh) const {
  // Each claim carries the counts so far, so only the one before it is ever read.
  int crashes = 0;
  int deaths = 0;
  if (state.claim > 0 && !afresh) {
    const Json before = read_json(claim_file(state.claim)).value_or(Json::object());
    crashes = before.value("crashes", 0) + (state.end == TaskState::End::kCrashed ? 1 : 0);
    deaths = before.value("deaths", 0) + (state.end == TaskState::End::kUnknown ? 1 : 0);
    if (state.checkpoint_step > before.value("step", 0)) deaths = 0;
  }
  make_folder(path_);
  const int number = state.claim + 1;
  const Json content{
      {"job", job}, {"step", state.checkpoint_step}, {"crashes", crashes}, {"deaths", deaths}};
  if (!create_file(claim_file(number), dump(content), Durability::kCached)) return {};
  if (crashes >= kMostCrashes) {
    fail(number, fmt::format("it crashed its process {} times, last with {}", crashes,
                             read_file(crash_note(state.claim)).value_or("an unrecorded cause")));
    return {};
  }
  if (deaths >= kMostUnexplainedDeaths) {
    fail(number,
         fmt::format(
             "its process died {} times without a cause or any progress; it may be out of memory",
             deaths));
    return {};
  }
  return number;
}

bool TaskFolder::still_holds(int claim) const {
  return access(claim_file(claim + 1).c_str(), F_OK) != 0;
}

void TaskFolder::release(int claim, bool finished) const {
  // An empty file needs no room, and without it the claim merely looks like a death.
  const std::ofstream note(
      claim_file(claim, finished ? fmt::format("{}{}", kMade, result_) : std::string(kReleased)));
}

void TaskFolder::fail(int claim, const std::string& reason) const {
  write_log("failed: " + reason);
  replace_file(claim_file(claim, kFailed), reason);
}

void TaskFolder::commit(std::string_view result_bytes, bool keeps_checkpoints) const {
  create_file(result(), result_bytes);
  for (const std::string& name : list_folder(path_)) {
    if (name.starts_with(kTemporaryPrefix) ||
        (!keeps_checkpoints && Checkpoints::is_checkpoint(name)))
      discard_file(path_ / name);
  }
}

void TaskFolder::write_log(const std::string& line) const {
  std::ofstream(log(), std::ios::app)
      << fmt::format("{:%F %T}Z {}\n", fmt::gmtime(std::time(nullptr)), line);
}

}  // namespace nearflow
