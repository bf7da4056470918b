// The time limit of a wait for a GPU or a collective.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdlib>

namespace nearflow {

/// How long a GPU or a collective may take to answer: NEARFLOW_GPU_TIMEOUT seconds, or five
/// minutes.
inline std::chrono::duration<double> patience() {
  const char* text = std::getenv("NEARFLOW_GPU_TIMEOUT");
  const double seconds = text == nullptr ? 0 : std::strtod(text, nullptr);
  return std::chrono::duration<double>(seconds > 0 ? std::min(seconds, 1e7) : 300);
}

}  // namespace nearflow
