// Runs another program, and collects what it prints.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "io/files.hpp"

namespace nearflow {

struct ProcessResult {
  int exit_code;
  std::string output;
  std::string errors = {};
};

/// NAME=VALUE
std::vector<std::string> own_environment();

/// Runs a program from the PATH, without a shell, and collects its standard output. Its standard
/// error is ours, unless `quiet` collects that too. Throws InputError if it cannot be started.
ProcessResult run_process(const std::vector<std::string>& arguments, const Path& folder = ".",
                          bool quiet = false,
                          const std::vector<std::string>& environment = own_environment());

/// Runs a program with all its output added to `log`, and returns its exit code. Once `signal`
/// gives a number, that is sent, and a minute later KILL. The program dies with this thread, and
/// what it has started dies with the program. Throws InputError if it cannot be started.
int supervise_process(const std::vector<std::string>& arguments, const Path& folder,
                      const std::vector<std::string>& environment, const Path& log,
                      const std::function<int()>& signal);

}  // namespace nearflow
