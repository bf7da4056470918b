// The commands that are written in Python.
#include "cli/python.hpp"

#include <fmt/format.h>

#include <cstdlib>

#include "cli/commands.hpp"
#include "config/source.hpp"
#include "core/error.hpp"

namespace nearflow::cli {

ProcessResult run_python(const std::string& package, const std::vector<std::string>& arguments,
                         const std::string& user, const std::vector<std::string>& modules) {
  const char* chosen = std::getenv("NEARFLOW_PYTHON");
  std::vector<std::string> candidates{NEARFLOW_BUILD_PYTHON, "python3", "/usr/bin/python3"};
  if (chosen != nullptr) candidates = {chosen};
  const auto python = std::ranges::find_if(candidates, [&](const std::string& own) {
    try {
      return run_process({own, "-c", fmt::format("import {}", fmt::join(modules, ", "))}, ".", true)
                 .exit_code == 0;
    } catch (const InputError&) {
      return false;  // It is not there.
    }
  });
  if (python == candidates.end())
    throw InputError(fmt::format(
        "{} needs Python with {}: install them, or name such a Python in NEARFLOW_PYTHON", user,
        fmt::join(modules, " and ")));
  setenv("NEARFLOW_PROGRAM", std::filesystem::read_symlink("/proc/self/exe").c_str(), 1);
  std::vector<std::string> words{*python, "-B", shared_files() / package / "__main__.py"};
  words.insert(words.end(), arguments.begin(), arguments.end());
  return run_process(words);
}

int import_systems(const std::string& folder, const std::vector<std::string>& names) {
  std::vector<std::string> words{folder};
  words.insert(words.end(), names.begin(), names.end());
  const ProcessResult result = run_python("tracing", words, "an import", {"dysts", "sympy"});
  fmt::print("{}", result.output);
  return result.exit_code == kDone || result.exit_code == kBadInput ? result.exit_code : kFailed;
}

}  // namespace nearflow::cli
