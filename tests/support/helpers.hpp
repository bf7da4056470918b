#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>
#include <filesystem>
#include <span>

#include "core/error.hpp"
#include "experiment/job.hpp"
#include "io/files.hpp"
#include "train/method.hpp"
#include "train/trial.hpp"

namespace nearflow {

using testing::HasSubstr;

/// A folder that goes with this object.
struct TemporaryFolder {
  TemporaryFolder() { make_folder(path); }
  ~TemporaryFolder() { std::filesystem::remove_all(path); }
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;

  Path write(const std::string& name, const std::string& text) const {
    replace_file(path / name, text, Durability::kCached);
    return path / name;
  }

  const Path path = std::filesystem::temp_directory_path() / ("nearflow-" + unique_token());
};

inline Config shipped_settings(const std::string& system,
                               const std::vector<std::string>& overrides = {},
                               const std::string& method = "") {
  return parse_config(resolve_system(system, method, overrides).settings, find_method(method));
}

inline Dataset dataset_of(const Config& config, const Executor& executor = Executor()) {
  return Dataset::generate(System(config.system), config.data, executor);
}

/// The message of the `Error` that `work` throws.
template <class Error, class Work>
std::string message_of(const Work& work) {
  try {
    work();
  } catch (const Error& error) {
    return error.what();
  }
  return "nothing was thrown";
}

}  // namespace nearflow
