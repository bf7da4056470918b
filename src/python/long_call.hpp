// Work that runs without the GIL, and still heeds Ctrl-C.
#pragma once

#include <nanobind/nanobind.h>

#include <atomic>
#include <future>
#include <thread>

#include "core/error.hpp"
#include "core/executor.hpp"

namespace nearflow::python {

namespace nb = nanobind;

/// It is made with the GIL, on the thread that Python has called.
class LongCall {
 public:
  /// `tick` is called now and then with the GIL. Zero threads stands for the usual number.
  explicit LongCall(int threads = 0, std::function<void()> tick = {})
      : executor([threads] { return threads > 0 ? threads : usual_threads(); },
                 [this] { return should_stop(); }),
        tick_(std::move(tick)) {}

  /// On this thread, where Python's callbacks expect to be.
  template <class Work>
  auto here(const Work& work) {
    try {
      const nb::gil_scoped_release released;
      return work();
    } catch (const Interrupted&) {
      std::rethrow_exception(cause_);
    }
  }

  /// On another thread, for work in which this one might wait long for its helpers.
  template <class Work>
  auto aside(const Work& work) {
    return here([&] {
      auto result = std::async(std::launch::async, work);
      while (result.wait_for(kPause) != std::future_status::ready) should_stop();
      if (stopped_) throw Interrupted();
      return result.get();
    });
  }

  const Executor executor;

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kPause{100};

  bool should_stop() {
    if (std::this_thread::get_id() != owner_ || stopped_ || Clock::now() < next_look_)
      return stopped_;
    next_look_ = Clock::now() + kPause / 2;
    const nb::gil_scoped_acquire held;
    try {
      if (PyErr_CheckSignals() != 0) throw nb::python_error();
      if (tick_) tick_();
    } catch (const std::exception&) {
      cause_ = std::current_exception();
      stopped_ = true;
    }
    return stopped_;
  }

  std::function<void()> tick_;
  std::thread::id owner_ = std::this_thread::get_id();
  Clock::time_point next_look_;
  std::atomic<bool> stopped_{false};
  std::exception_ptr cause_;
};

}  // namespace nearflow::python
