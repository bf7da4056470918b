// Requests to stop, and markers that tell which task a crash struck.
#include "queue/signals.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <vector>

#include "core/executor.hpp"

namespace nearflow {
namespace {

struct FatalSignal {
  int number;
  const char* name;
};

constexpr FatalSignal kFatalSignals[] = {{SIGSEGV, "SIGSEGV"},
                                         {SIGBUS, "SIGBUS"},
                                         {SIGFPE, "SIGFPE"},
                                         {SIGILL, "SIGILL"},
                                         {SIGABRT, "SIGABRT"}};

std::atomic<int> stop_number{0};

// The count and the exclusive or of all witnesses' notes: with one marker, that is its note.
std::atomic<int> markers{0};
std::atomic<std::uintptr_t> mixed_notes{0};

/// Safe in a signal handler. The first cause stays.
void write_note(const char* path, const char* cause) {
  const int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  if (file < 0) return;
  [[maybe_unused]] const ssize_t written = write(file, cause, std::strlen(cause));
  close(file);
}

void on_fatal_signal(int number) {
  const char* note = thread_label();
  // A signal from outside lands on any thread, and can be blamed only where one task runs.
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  if (note == nullptr && markers == 1) note = reinterpret_cast<const char*>(mixed_notes.load());
  for (const FatalSignal& fatal : kFatalSignals) {
    if (note != nullptr && fatal.number == number) write_note(note, fatal.name);
  }
  raise(number);
}

void handle(int number, void (*handler)(int), int flags) {
  struct sigaction action {};
  action.sa_handler = handler;
  action.sa_flags = flags;
  sigaction(number, &action, nullptr);
}

/// Lets the handler run on this thread even after its stack has overflowed.
class SignalStack {
 public:
  SignalStack() : memory_(1 << 16) {
    const stack_t stack{memory_.data(), 0, memory_.size()};
    sigaltstack(&stack, &before_);
  }
  ~SignalStack() { sigaltstack(&before_, nullptr); }
  SignalStack(const SignalStack&) = delete;
  SignalStack& operator=(const SignalStack&) = delete;

 private:
  std::vector<char> memory_;
  stack_t before_{};
};

}  // namespace

void catch_stop_signals() {
  for (const int number : {SIGUSR1, SIGUSR2, SIGTERM, SIGINT}) {
    handle(
        number, [](int caught) { stop_number = caught; }, SA_RESTART);
  }
}

bool stop_requested() { return stop_number != 0; }

int stop_signal() { return stop_requested() ? stop_number.load() : SIGTERM; }

void catch_fatal_signals() {
  for (const FatalSignal& fatal : kFatalSignals)
    handle(fatal.number, on_fatal_signal, static_cast<int>(SA_RESETHAND | SA_ONSTACK));
}

CrashMarker::CrashMarker(std::string note_path) : note_path_(std::move(note_path)) {
  thread_local const SignalStack stack;
  thread_label() = note_path_.c_str();
  mixed_notes ^= reinterpret_cast<std::uintptr_t>(note_path_.c_str());
  ++markers;
}

CrashMarker::~CrashMarker() {
  --markers;
  mixed_notes ^= reinterpret_cast<std::uintptr_t>(note_path_.c_str());
  thread_label() = nullptr;
}

void CrashMarker::die(const std::string& cause) const {
  write_note(note_path_.c_str(), cause.c_str());
  std::fprintf(stderr, "nearflow: %s\n", cause.c_str());
  std::abort();
}

}  // namespace nearflow
