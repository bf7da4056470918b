// Parallel loops whose results do not depend on the number of threads.
#include "core/executor.hpp"

#include <omp.h>
#include <pthread.h>
#include <sched.h>

#include <algorithm>
#include <atomic>
#include <climits>
#include <cstdlib>
#include <exception>

#include <chrono>
#include <mutex>
#include <thread>
#include <vector>
#include "core/error.hpp"

namespace nearflow {

namespace {

struct Loop {
  bool lies_within(const Loop* other) const {
    return this == other || (parent != nullptr && parent->lies_within(other));
  }

  const std::function<void(int)>& task;
  const int count;
  const Loop* const parent;
  const char* const label = thread_label();
  std::atomic<int> next = 0;
  int threads = 0;  ///< That are in one of its tasks.
  std::exception_ptr failure = {};
};

/// The threads of an outermost loop. One that runs out of tasks joins the loops that the others'
/// tasks have started.
class Crew {
 public:
  /// Of the calling thread's task.
  static inline thread_local std::pair<Crew*, const Loop*> current;

  void open(Loop& loop) {
    const std::lock_guard lock(mutex_);
    open_.push_back(&loop);
    announce();
  }

  /// Takes only tasks within `awaited`, so that it is free as soon as that is done.
  void finish(const Loop& awaited) {
    std::unique_lock lock(mutex_);
    while (awaited.next < awaited.count || awaited.threads > 0) {
      const auto found =
          std::ranges::find_if(open_, [&](Loop* own) { return own->lies_within(&awaited); });
      found != open_.end() ? drain(**found, lock) : wait(lock);
    }
  }

 private:
  void drain(Loop& loop, std::unique_lock<std::mutex>& lock) {
    ++loop.threads;
    lock.unlock();
    const auto outer = std::exchange(current, {this, &loop});
    const char* own_label = std::exchange(thread_label(), loop.label);
    std::exception_ptr failure;
    try {
      for (int i = loop.next++; i < loop.count; i = loop.next++) loop.task(i);
    } catch (...) {
      failure = std::current_exception();
      loop.next = loop.count;
    }
    current = outer;
    thread_label() = own_label;
    lock.lock();
    if (!loop.failure) loop.failure = failure;
    std::erase(open_, &loop);
    if (--loop.threads == 0) announce();
  }

  void announce() {
    ++changes_;
    changes_.notify_all();
  }

  void wait(std::unique_lock<std::mutex>& lock) {
    const int seen = changes_;
    lock.unlock();
    // Most waits are shorter than it takes to sleep and wake.
    const auto end = std::chrono::steady_clock::now() + std::chrono::microseconds(200);
    while (changes_ == seen && std::chrono::steady_clock::now() < end) std::this_thread::yield();
    changes_.wait(seen);
    lock.lock();
  }

  std::mutex mutex_;
  std::vector<Loop*> open_;
  std::atomic<int> changes_ = 0;
};

}  // namespace

void Executor::for_each(int count, const std::function<void(int)>& task) const {
  const int threads = count > 1 ? threads_() : 1;
  if (threads <= 1) {
    for (int i = 0; i < count; ++i) task(i);
    return;
  }
  // A forked child would wait for helper threads that only its parent has, so a fork ends them.
  [[maybe_unused]] static const int survives_forks =
      pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
  const auto [outer, parent] = Crew::current;
  Loop loop{task, count, parent};
  if (outer != nullptr) {
    outer->open(loop);
    outer->finish(loop);
  } else {
    Crew crew;
    crew.open(loop);
#pragma omp parallel num_threads(threads)
    crew.finish(loop);
  }
  if (loop.failure) std::rethrow_exception(loop.failure);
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
