// `report`: hands an archive or a fit to the Python report.
#include <fmt/format.h>

#include "cli/commands.hpp"
#include "cli/python.hpp"
#include "core/error.hpp"
#include "experiment/gather.hpp"
#include "experiment/group_fits.hpp"
#include "io/own_files.hpp"

namespace nearflow::cli {
namespace {

ProcessResult run_report(const std::vector<std::string>& arguments) {
  return run_python("report", arguments, "a report", {"h5py", "matplotlib"});
}

/// The file to draw. A sweep's archive is brought up to date first.
Path source_at(const std::string& folder) {
  const RunFolder run(folder);
  std::error_code error;
  const auto exists = [&](const Path& path) {
    return std::filesystem::is_regular_file(path, error);
  };
  const bool is_sweep = run.find_plan().has_value();
  Path source = exists(run.root()) ? run.root() : run.archive();
  if (!is_sweep && !exists(source)) source = run.root() / "fit.h5";
  // Of one fit and a table of fits in the same folder, the later one is meant.
  if (const Path fits = run.root() / "fits.h5";
      !is_sweep && exists(fits) &&
      (!exists(source) ||
       (source.filename() == "fit.h5" && last_write_time(fits) > last_write_time(source))))
    source = fits;
  if (!is_sweep && !exists(source)) source = run.root() / "analysis.json";
  if (!is_sweep && !exists(source))
    throw InputError(fmt::format("{} holds no sweep, results.h5, fit.h5, fits.h5 or analysis.json",
                                 run.root().string()));
  if (source.filename() == kFitFile) FitFolder{source.parent_path()};
  if (source.filename() == "fits.h5") read_fits_summary(source);
  if (is_sweep) {
    try {
      const World alone;
      const Heartbeat heartbeat(run.heartbeats(), kUsualHeartbeatTimeout);
      gather_archive(run, &heartbeat, alone);
    } catch (const StorageError& failure) {
      if (!exists(source)) throw;
      fmt::print(stderr, "warning: the archive may be out of date: {}\n", failure.what());
    }
  }
  return source;
}

}  // namespace

std::string draw_report(const Path& source) {
  const ProcessResult result = run_report({"--", source});
  if (result.exit_code != kDone) throw InputError("the report failed");
  return result.output.substr(0, result.output.rfind('\n'));
}

int report(const ReportArguments& arguments) {
  std::vector<std::string> words{"--out=" + arguments.out};
  for (const std::string& axis : arguments.axes) words.push_back("--axis=" + axis);
  for (const std::string& system : arguments.systems) words.push_back("--system=" + system);
  words.emplace_back("--");
  for (const std::string& folder : arguments.sources) words.push_back(source_at(folder));
  const ProcessResult result = run_report(words);
  fmt::print("{}", result.output);
  return result.exit_code == kDone || result.exit_code == kBadInput ? result.exit_code : kFailed;
}

}  // namespace nearflow::cli
