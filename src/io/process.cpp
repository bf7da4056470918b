// Runs another program, and collects what it prints.
#include "io/process.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <system_error>
#include <thread>

#include "core/error.hpp"

namespace nearflow {

namespace {

std::vector<char*> pointers_to(const std::vector<std::string>& words) {
  std::vector<char*> pointers(words.size() + 1);
  for (std::size_t i = 0; i < words.size(); ++i) pointers[i] = const_cast<char*>(words[i].c_str());
  return pointers;
}

int exit_code_of(pid_t child) {
  int status = 0;
  while (waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

std::string drain(int descriptor) {
  std::string text;
  char chunk[4096];
  for (ssize_t count = 0; (count = read(descriptor, chunk, sizeof(chunk))) > 0;)
    text.append(chunk, count);
  close(descriptor);
  return text;
}

[[noreturn]] void refuse_to_run(const std::string& program, int error) {
  throw InputError(
      fmt::format("cannot run {}: {}", program, std::generic_category().message(error)));
}

}  // namespace

std::vector<std::string> own_environment() {
  std::vector<std::string> entries;
  for (char** entry = environ; *entry != nullptr; ++entry) entries.emplace_back(*entry);
  return entries;
}

ProcessResult run_process(const std::vector<std::string>& arguments, const Path& folder, bool quiet,
                          const std::vector<std::string>& environment) {
  const std::vector<char*> pointers = pointers_to(arguments);
  const std::vector<char*> variables = pointers_to(environment);
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) throw std::system_error(errno, std::generic_category(), "pipe");
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
  const int errors = memfd_create("errors", MFD_CLOEXEC);
  if (quiet) posix_spawn_file_actions_adddup2(&actions, errors, STDERR_FILENO);
  posix_spawn_file_actions_addchdir_np(&actions, folder.c_str());
  pid_t child = 0;
  const int error = posix_spawnp(&child, arguments.at(0).c_str(), &actions, nullptr,
                                 pointers.data(), variables.data());
  posix_spawn_file_actions_destroy(&actions);
  close(ends[1]);

  ProcessResult result{1, drain(ends[0])};
  if (error == 0) result.exit_code = exit_code_of(child);
  lseek(errors, 0, SEEK_SET);
  result.errors = drain(errors);
  if (error != 0) refuse_to_run(arguments[0], error);
  return result;
}

int supervise_process(const std::vector<std::string>& arguments, const Path& folder,
                      const std::vector<std::string>& environment, const Path& log,
                      const std::function<int()>& signal) {
  using Clock = std::chrono::steady_clock;
  const std::vector<char*> words = pointers_to(arguments);
  const std::vector<char*> variables = pointers_to(environment);
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) throw std::system_error(errno, std::generic_category(), "pipe");
  // posix_spawn cannot tie a child's life to ours.
  const pid_t child = fork();
  if (child == 0) {
    const int out = open(log.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0666);
    if (setpgid(0, 0) == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 &&
        dup2(out, STDOUT_FILENO) >= 0 && dup2(out, STDERR_FILENO) >= 0 &&
        dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO) >= 0 &&
        chdir(folder.c_str()) == 0)
      execvpe(words[0], words.data(), variables.data());
    const auto cause = static_cast<char>(errno);
    _exit(static_cast<int>(write(ends[1], &cause, 1)));
  }
  const int fork_error = errno;
  close(ends[1]);
  const std::string cause = drain(ends[0]);
  if (child < 0) refuse_to_run(arguments[0], fork_error);

  std::optional<Clock::time_point> deadline;
  for (siginfo_t ended{};
       waitid(P_PID, child, &ended, WEXITED | WNOHANG | WNOWAIT) == 0 && ended.si_pid == 0;) {
    if (const int number = deadline ? 0 : signal()) {
      kill(-child, number);
      deadline = Clock::now() + std::chrono::minutes(1);
    }
    if (deadline && Clock::now() > *deadline) kill(-child, SIGKILL);
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  // It has not been reaped, so its group's number is still its own.
  kill(-child, SIGKILL);
  const int code = exit_code_of(child);
  if (!cause.empty())
    refuse_to_run(fmt::format("{} in {}", arguments[0], folder.string()),
                  static_cast<unsigned char>(cause[0]));
  return code;
}

}  // namespace nearflow
