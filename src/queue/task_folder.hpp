// The folder of one task: a system's preparation, a cell, or the archive. Jobs agree on who works
// there by numbered claims. Only one can create claim N + 1, and doing so ends claim N.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "core/record.hpp"
#include "io/files.hpp"

namespace nearflow {

inline constexpr int kMostCrashes = 3;
inline constexpr int kMostUnexplainedDeaths = 20;

/// What one look at the folder showed.
struct TaskState {
  /// How the latest claim ended, as far as its owner could say.
  enum class End { kUnknown, kReleased, kCrashed, kFailed };

  bool finished = false;
  int claim = 0;  ///< The latest; 0 if there was none.
  End end = End::kReleased;
  int checkpoint_step = 0;
  bool result_is_unlisted = false;  ///< A shared file system lists a new file late.

  bool failed() const { return !finished && end == End::kFailed; }
};

/// Says whether the job of that name still runs.
using IsAlive = std::function<bool(const std::string& job)>;

class TaskFolder {
 public:
  /// The task is finished when the file `result` exists, and any that it is `made_from`.
  TaskFolder(Path path, std::string result, std::string made_from = "")
      : path_(std::move(path)), result_(std::move(result)), made_from_(std::move(made_from)) {}

  const Path& path() const { return path_; }
  Path result() const { return path_ / result_; }
  Path log() const { return path_ / "log.txt"; }

  TaskState look() const;
  /// The job that is at work here, if one is.
  std::optional<std::string> holder(const TaskState& state, const IsAlive& is_alive) const;
  std::string failure_reason(const TaskState& state) const;

  /// Claims a task that `state` showed to have no holder, and returns the claim's number. Returns
  /// nothing if another job was quicker, or if the attempts are used up, which fails the task.
  /// With `afresh`, earlier attempts are forgotten.
  std::optional<int> claim(const TaskState& state, const std::string& job, bool afresh) const;

  // For the holder of a claim.
  bool still_holds(int claim) const;
  /// The folder may have tasks with other results, which can then be claimed.
  void release(int claim, bool finished = false) const;
  void fail(int claim, const std::string& reason) const;
  /// The file that a dying process creates, with the cause in it.
  Path crash_note(int claim) const;
  /// Stores the result, unless there is one already, and clears away checkpoints.
  void commit(std::string_view result_bytes, bool keeps_checkpoints = false) const;
  /// Adds a line with the time. A log that cannot be written stops nothing.
  void write_log(const std::string& line) const;

 private:
  Path claim_file(int claim, std::string_view suffix = "") const;

  Path path_;
  std::string result_, made_from_;
};

}  // namespace nearflow
