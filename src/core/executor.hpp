// Parallel loops whose results do not depend on the number of threads.
#pragma once

#include <functional>
#include <utility>

namespace nearflow {

/// Runs loops on several threads, and tells long computations when to stop.
/// Callers cut work into tasks without regard to the thread count, so results do not depend on it.
class Executor {
 public:
  explicit Executor(int threads = 1) : threads_([threads] { return threads; }) {}

  /// `threads` is asked before every loop. `should_stop` may be called from any thread.
  Executor(std::function<int()> threads, std::function<bool()> should_stop)
      : threads_(std::move(threads)), should_stop_(std::move(should_stop)) {}

  /// Runs task(0) ... task(count - 1) in any order, and rethrows the first exception. Loops
  /// within the tasks share the same threads.
  void for_each(int count, const std::function<void(int)>& task) const;

  int threads() const { return threads_(); }

  /// For a task that has loops of its own.
  Executor on_one_thread() const {
    return {[] { return 1; }, should_stop_};
  }

  /// Throws Interrupted if a stop was requested.
  void check_interrupt() const;

 private:
  std::function<int()> threads_;
  std::function<bool()> should_stop_;
};

/// Names what the calling thread works on, for a crash handler to read. Loops hand it on to their
/// helper threads.
const char*& thread_label();

/// The cores that this process may run on.
int available_cores();
/// One for each of those, or fewer if OMP_NUM_THREADS says so.
int usual_threads();

}  // namespace nearflow
