// `submit`: hands a job to SLURM.
#include <fmt/format.h>

#include "cli/commands.hpp"
#include "experiment/job.hpp"
#include "experiment/survey.hpp"
#include "slurm/submission.hpp"

namespace nearflow::cli {

int submit(const JobArguments& arguments, const std::string& profile) {
  const RunFolder folder(arguments.folder());
  if (!arguments.dry_run) folder.set_aside_damaged();
  Job job(find_file(arguments.job), arguments.overrides, &folder, arguments.skip_refused);
  const auto words_for = [&](const SiteProfile& site, const std::string& frozen) {
    std::vector<std::string> words{"run",
                                   frozen,
                                   "--backend",
                                   site.backend,
                                   "--ranks-per-cell",
                                   std::to_string(site.ranks_per_cell)};
    for (const auto& [key, value] : job.run_settings().values()) {
      if (key != "run.ranks_per_cell")
        words.insert(words.end(), {"--set", key + "=" + to_text(value)});
    }
    return words;
  };
  const auto enter = [&] {
    job.enter(folder);
    const Survey survey(folder, job.plan());
    return !survey.complete() || (arguments.retry_failed && survey.count("failed") > 0);
  };
  try {
    job.fit_into(folder);
    job.try_on_data(Executor());
    const Submission submission({folder.root(), job.plan().to_json(), words_for, enter,
                                 parse_run(job.run_settings()).ranks_per_cell, true},
                                find_file(profile), arguments.retry_failed);
    if (arguments.dry_run)
      fmt::print(stderr, "roughly {:.2g} core-hours are left to run\n",
                 Survey(folder, job.plan()).cost_left / 3600);
    fmt::print("{}", arguments.dry_run ? submission.array_script() : submission.send() + "\n");
  } catch (const PlanConflict& conflict) {
    job.refuse(conflict);
  }
  return kDone;
}

}  // namespace nearflow::cli
