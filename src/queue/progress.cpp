// A progress bar on a terminal, and lines in a log.
#include "queue/progress.hpp"

#include <fmt/format.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <utility>

#include "core/text.hpp"

namespace nearflow {
namespace {

/// Unlike fmt::print, this does not throw when the log's disk is full.
void write_error(const std::string& text) { std::fputs(text.c_str(), stderr); }

}  // namespace

Progress::Progress(std::chrono::seconds interval) : interval_(interval) {
  const char* kind = std::getenv("TERM");
  terminal_ = isatty(STDERR_FILENO) != 0 && kind != nullptr && std::string_view(kind) != "dumb";
}

Progress::~Progress() { erase_bar(); }

void Progress::erase_bar() {
  if (std::exchange(bar_shown_, false)) write_error("\r\033[K");
}

void Progress::line(const std::string& text) {
  erase_bar();
  write_error(text + "\n");
}

void Progress::announce(const std::string& text) {
  logged_at_ = std::chrono::steady_clock::now();
  if (!terminal_) line(text);
}

void Progress::show(double fraction, const std::string& counts,
                    std::optional<double> seconds_left) {
  fraction = std::clamp(fraction, 0.0, 1.0);
  const std::string text =
      fmt::format("{:.0f}%, {}{}", 100 * fraction, counts,
                  seconds_left ? ", about " + format_duration(*seconds_left) + " left" : "");
  if (!terminal_) {
    const auto now = std::chrono::steady_clock::now();
    if (now - logged_at_ < interval_) return;
    logged_at_ = now;
    return line(text);
  }
  constexpr int kBarWidth = 20;
  winsize window{};
  const int columns =
      ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 0 ? window.ws_col : 80;
  const std::string bar = fmt::format(
      "[{:<{}}] {}", std::string(static_cast<int>(fraction * kBarWidth), '#'), kBarWidth, text);
  write_error("\r" + bar.substr(0, columns - 1) + "\033[K");
  bar_shown_ = true;
}

}  // namespace nearflow
