#pragma once

#include "cli/commands.hpp"
#include "config/fit_settings.hpp"

namespace nearflow::cli {

struct FitArguments {
  RecordingOptions recording;
  FitChoices choices;
  std::string out;
  int threads = 0;
  bool json = false;
  bool dry_run = false;
};

int fit(const FitArguments& arguments);

}  // namespace nearflow::cli
