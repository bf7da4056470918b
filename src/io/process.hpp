#pragma once

#include <string>
#include <vector>

#include "io/files.hpp"

namespace nearflow {

struct ProcessResult {
  int exit_code;
  std::string output;
};

/// Runs a program from the PATH, without a shell, and collects its standard output. Its standard
/// error is ours, unless `quiet`. Throws InputError if it cannot be started.
ProcessResult run_process(const std::vector<std::string>& arguments, const Path& folder = ".",
                          bool quiet = false);

}  // namespace nearflow
