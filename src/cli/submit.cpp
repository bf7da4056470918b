#include <fmt/format.h>

#include "cli/commands.hpp"
#include "slurm/submission.hpp"

namespace nearflow::cli {

int submit(const JobArguments& arguments, const std::string& profile) {
  const RunFolder folder(arguments.folder());
  const Job job(find_file(arguments.job), arguments.overrides, &folder);
  const Submission submission(job, find_file(profile), folder, arguments.retry_failed);
  try {
    folder.check_accepts(job.plan());
    job.try_on_data(Executor());
    fmt::print("{}", arguments.dry_run ? submission.array_script() : submission.send() + "\n");
  } catch (const PlanConflict& conflict) {
    job.refuse(conflict);
  }
  return kDone;
}

}  // namespace nearflow::cli
