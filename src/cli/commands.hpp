// Each command returns its exit code, or throws.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "config/analysis.hpp"
#include "config/simulation.hpp"
#include "io/reading/table_file.hpp"

namespace nearflow::cli {

enum ExitCode { kDone = 0, kFailed = 1, kBadInput = 2, kStopped = 75 };

struct JobArguments {
  std::string job;
  std::string out;
  std::vector<std::string> overrides;
  bool dry_run = false;
  bool retry_failed = false;
  bool skip_refused = false;

  /// --out, or runs/ and the job file's name.
  std::string folder() const;
};

struct RunArguments : JobArguments {
  std::string backend = "auto";
  int threads = 0;
  int ranks_per_cell = 0;
};

struct YardstickArguments {
  std::string model, system, out;
  std::vector<std::string> overrides;
  double noise = 0;
  bool quick = false, json = false;
};

struct ReportArguments {
  std::vector<std::string> sources, axes, systems;
  std::string out;
};

struct PredictArguments {
  std::string source;
  std::vector<double> from;
  std::string inputs;
  int steps = 0;
  std::vector<double> leads;
  double dt = 0;
  RecordingOptions after;
};

struct AnalyzeArguments : AnalysisOptions {
  std::string out;
  bool json = false;
};

int run(const RunArguments& arguments);
int submit(const JobArguments& arguments, const std::string& profile);
int status(const std::string& folder, bool json);
int results(const std::vector<std::string>& folders, bool cells, const std::string& format);
int compare(const std::vector<std::string>& folders, const std::string& format);
int import_systems(const std::string& folder, const std::vector<std::string>& names);
int archive(const std::string& folder);
int doctor(bool require_gpu);
/// For the report, which keeps no list of its own.
int list_scores();
int report(const ReportArguments& arguments);
/// Draws the page of an archive, a fit or an analysis, and returns its path. Throws InputError.
std::string draw_report(const std::filesystem::path& source);
int analyze(const AnalyzeArguments& arguments);
int predict(const PredictArguments& arguments);
int clean(const std::string& folder, const RecordingOptions& options);
int simulate(const SimulationOptions& options);
int score(const YardstickArguments& arguments);
int dataset(const YardstickArguments& arguments);

/// Prints the exception that is being handled, and returns its exit code.
int report_failure();

}  // namespace nearflow::cli
