#pragma once

#include <chrono>
#include <optional>
#include <string>

namespace nearflow {

/// Writes to standard error: lines above a bar on a terminal, and plain lines in a log.
class Progress {
 public:
  Progress();
  ~Progress();
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;

  void line(const std::string& text);
  /// A log gets this once a minute.
  void show(double fraction, const std::string& counts, std::optional<double> seconds_left);

 private:
  void erase_bar();

  bool terminal_;
  bool bar_shown_ = false;
  std::chrono::steady_clock::time_point logged_at_ = std::chrono::steady_clock::now();
};

}  // namespace nearflow
