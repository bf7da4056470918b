// `status`: how far a run folder has come.
#include <fmt/format.h>

#include "cli/commands.hpp"
#include "cli/table.hpp"
#include "core/text.hpp"
#include "experiment/survey.hpp"

namespace nearflow::cli {
namespace {

const Row kStates = {"done", "diverged", "failed", "running", "pending"};

Json describe(const Survey& survey) {
  Json report{{"total", survey.cells.size()}, {"complete", survey.complete()},
              {"jobs", survey.living_jobs},   {"seconds_left", nullptr},
              {"running", Json::array()},     {"failed", Json::array()}};
  if (survey.complete() || survey.rate > 0)
    report["seconds_left"] = survey.complete() ? 0 : survey.cost_left / survey.rate;
  for (const std::string& state : kStates) report["cells"][state] = survey.count(state);
  if (const int stopped = survey.count("stopped")) report["cells"]["stopped"] = stopped;
  for (const Json& cell : survey.cells) {
    if (cell["status"] == "running") {
      report["running"].push_back({{"id", cell["id"]},
                                   {"step", cell["step"]},
                                   {"steps", cell["steps"]},
                                   {"loss", cell["loss"]},
                                   {"job", cell["job"]}});
    } else if (cell["status"] == "failed") {
      report["failed"].push_back(
          {{"id", cell["id"]}, {"reason", cell["reason"]}, {"log", cell["log"]}});
    }
  }
  return report;
}

}  // namespace

int status(const std::string& folder, bool json) {
  const RunFolder run(folder);
  const Survey survey(run, run.plan());
  for (const std::string& damage : survey.damage) fmt::print(stderr, "warning: {}\n", damage);
  const Json report = describe(survey);
  if (json) {
    fmt::print("{}\n", dump(report, 2));
    return kDone;
  }
  Row counts;
  for (const std::string& state : kStates)
    counts.push_back(fmt::format("{} {}", report["cells"][state].get<int>(), state));
  if (const int stopped = survey.count("stopped"))
    counts.push_back(fmt::format("{} stopped by their search", stopped));
  fmt::print("{} cells: {}\n", survey.cells.size(), fmt::join(counts, ", "));
  if (!survey.complete()) {
    const std::string left =
        survey.rate > 0
            ? "about " + format_duration(survey.cost_left / survey.rate)
            : fmt::format("roughly {} on one CPU core", format_duration(survey.cost_left));
    fmt::print("{} job(s) at work; time left: {}\n", survey.living_jobs, left);
  }
  std::vector<Row> running;
  for (const Json& cell : report["running"]) {
    running.push_back({"running", cell["id"],
                       fmt::format("step {} of {}", dump(cell["step"]), dump(cell["steps"])),
                       std::isnan(number_or_nan(cell["loss"]))
                           ? ""
                           : fmt::format("loss {:.4g}", number_or_nan(cell["loss"])),
                       cell["job"]});
  }
  print_table(running);
  for (const Json& cell : report["failed"]) {
    fmt::print("failed  {}: {}\n", cell["id"].get<std::string>(),
               cell["reason"].get<std::string>());
    if (cell["log"].is_string()) fmt::print("        log: {}\n", cell["log"].get<std::string>());
  }
  return kDone;
}

}  // namespace nearflow::cli
