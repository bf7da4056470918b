#pragma once

#include "cli/commands.hpp"
#include "fit/fit.hpp"

namespace nearflow::cli {

struct FitArguments {
  std::vector<std::string> files;
  TableFormat format;
  RecordingOptions recording;
  FitSettings choices;
  std::string out;
  int threads = 0;
  bool json = false;
  bool dry_run = false;
};

int fit(const FitArguments& arguments);

}  // namespace nearflow::cli
