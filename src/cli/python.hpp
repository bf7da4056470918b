// The commands that are written in Python.
#pragma once

#include "io/process.hpp"

namespace nearflow::cli {

/// Runs a package among the shared files, with the user's choice of Python, the one that the build
/// found, or the system's. Throws InputError if none has the `modules` that `user` needs.
ProcessResult run_python(const std::string& package, const std::vector<std::string>& arguments,
                         const std::string& user, const std::vector<std::string>& modules);

}  // namespace nearflow::cli
