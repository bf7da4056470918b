// The flags of `fit`, and of the commands that read new data.
#pragma once

#include <CLI/CLI.hpp>

#include "cli/fit_arguments.hpp"

namespace nearflow::cli {

/// CLI11's own ranges let NaN pass.
CLI::Validator between(double least, double most);
void add_overrides(CLI::App& command, std::vector<std::string>& overrides);
/// How a file is read.
void add_format_options(CLI::App& command, RecordingOptions& options);
/// How one is read for a model that has been fitted.
void add_new_data_options(CLI::App& command, RecordingOptions& options);
void add_fit_options(CLI::App& command, FitArguments& arguments);
/// Adds what depends on which flags were given.
FitArguments complete(FitArguments arguments, const CLI::App& command);

}  // namespace nearflow::cli
