#pragma once

#include <CLI/CLI.hpp>

#include "cli/fit_arguments.hpp"

namespace nearflow::cli {

/// CLI11's own ranges let NaN pass.
CLI::Validator between(double least, double most);
void add_overrides(CLI::App& command, std::vector<std::string>& overrides);
void add_fit_options(CLI::App& command, FitArguments& arguments);
/// Adds what depends on which flags were given.
FitArguments complete(FitArguments arguments, const CLI::App& command);

}  // namespace nearflow::cli
