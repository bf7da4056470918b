// Heartbeats, by which jobs that share a folder know who is alive.
#pragma once

#include <condition_variable>
#include <map>
#include <mutex>
#include <thread>

#include "io/json.hpp"

namespace nearflow {

/// In seconds, for commands that have no job to take it from.
inline constexpr double kUsualHeartbeatTimeout = 60;

inline Path heartbeats_in(const Path& root) { return root / "heartbeats"; }

/// A job's sign of life: a file that a thread of its own rewrites, with the job's progress in it.
class Heartbeat {
 public:
  /// Others take the job for dead when the file is `timeout` seconds old.
  Heartbeat(const Path& folder, double timeout);
  ~Heartbeat();
  Heartbeat(const Heartbeat&) = delete;
  Heartbeat& operator=(const Heartbeat&) = delete;

  const std::string& job() const { return job_; }
  /// Goes out with the next beat.
  void report(Json progress);

 private:
  void beat();

  std::string job_;
  Path file_;
  Json content_;
  std::mutex mutex_;
  std::condition_variable_any wake_;
  std::jthread thread_;
};

/// Which jobs live, at one moment.
class Pulse {
 public:
  explicit Pulse(Path folder) : folder_(std::move(folder)) {}

  /// The job's last report, or nothing if it is dead. On this host a process that is gone counts
  /// as dead at once, and anywhere one that has missed its heartbeat.
  const std::optional<Json>& report_of(const std::string& job);
  bool is_alive(const std::string& job) { return report_of(job).has_value(); }
  std::vector<Json> living();

 private:
  /// By the file server's clock, since the hosts' clocks may differ.
  double now();

  Path folder_;
  std::optional<double> now_;
  std::map<std::string, std::optional<Json>> reports_;
};

std::string host_name();

}  // namespace nearflow
