// A progress bar on a terminal, and lines in a log.
#pragma once

#include <chrono>
#include <optional>
#include <string>

namespace nearflow {

/// Writes to standard error: lines above a bar on a terminal, and plain lines in a log.
class Progress {
 public:
  /// A log gets the bar's text once in each `interval`.
  explicit Progress(std::chrono::seconds interval = std::chrono::minutes(1));
  ~Progress();
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;

  void line(const std::string& text);
  /// A line for a log alone, since a bar shows as much.
  void announce(const std::string& text);
  void show(double fraction, const std::string& counts, std::optional<double> seconds_left);

 private:
  void erase_bar();

  std::chrono::seconds interval_;
  bool terminal_;
  bool bar_shown_ = false;
  std::chrono::steady_clock::time_point logged_at_ = std::chrono::steady_clock::now();
};

}  // namespace nearflow
