// Requests to stop, and markers that tell which task a crash struck.
#pragma once

#include <string>

namespace nearflow {

/// From now on USR1, USR2, TERM and INT ask for a clean stop.
void catch_stop_signals();
bool stop_requested();
/// The one that asked, or TERM if none has.
int stop_signal();

/// From now on a fatal signal is written to the crash note of the task that caused it.
/// Call it after MPI has started, which sets handlers of its own.
void catch_fatal_signals();

/// While this lives, a crash of its thread, or of that thread's helpers, is blamed on one task.
class CrashMarker {
 public:
  explicit CrashMarker(std::string note_path);
  ~CrashMarker();
  CrashMarker(const CrashMarker&) = delete;
  CrashMarker& operator=(const CrashMarker&) = delete;

  /// Writes the note and ends the process, for a fault that only a new process recovers from.
  [[noreturn]] void die(const std::string& cause) const;

 private:
  std::string note_path_;
};

}  // namespace nearflow
