#include "core/executor.hpp"

#include <omp.h>
#include <pthread.h>
#include <sched.h>

#include <algorithm>
#include <atomic>
#include <climits>
#include <cstdlib>
#include <exception>

#include "core/error.hpp"

namespace nearflow {

void Executor::for_each(int count, const std::function<void(int)>& task) const {
  const int threads = count > 1 ? threads_() : 1;
  if (threads <= 1) {
    for (int i = 0; i < count; ++i) task(i);
    return;
  }
  // A forked child would wait for helper threads that only its parent has, so a fork ends them.
  [[maybe_unused]] static const int survives_forks =
      pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
  std::atomic<bool> failed{false};
  std::exception_ptr failure;
  const char* label = thread_label();
#pragma omp parallel for num_threads(threads) schedule(dynamic)
  for (int i = 0; i < count; ++i) {
    if (failed) continue;
    const char* own_label = std::exchange(thread_label(), label);
    try {
      task(i);
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
    thread_label() = own_label;
  }
  if (failure) std::rethrow_exception(failure);
}

void Executor::check_interrupt() const {
  if (should_stop_ && should_stop_()) throw Interrupted();
}

const char*& thread_label() {
  thread_local const char* label = nullptr;
  return label;
}

int available_cores() {
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof(cores), &cores) != 0) return 1;
  return std::max(1, CPU_COUNT(&cores));
}

int usual_threads() {
  const char* text = std::getenv("OMP_NUM_THREADS");
  const long wished = text == nullptr ? 0 : std::strtol(text, nullptr, 10);
  return static_cast<int>(std::min<long>(available_cores(), wished > 0 ? wished : LONG_MAX));
}

}  // namespace nearflow
