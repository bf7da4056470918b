// `run`: trains and scores the cells of a job.
#include <fmt/format.h>

#include "cli/ranks.hpp"
#include "cli/table.hpp"
#include "core/text.hpp"
#include "experiment/survey.hpp"
#include "experiment/sweep.hpp"
#include "queue/queue.hpp"

namespace nearflow::cli {
namespace {

void print_plan(const RunFolder& folder, const Plan& plan) {
  std::vector<Row> table{{"system", "noise", "method", "candidates", "seeds", "cells"}};
  int awaiting = 0;
  for (const Study& study : plan.studies) {
    table.push_back({study.system, fmt::format("{}", study.noise), study.method,
                     std::to_string(study.candidates()), std::to_string(study.seeds.size()),
                     std::to_string(study.cells())});
    if (study.candidates() > 1 && !study.keeps_all())
      awaiting += study.cells() - study.candidates();
  }
  print_table(table);
  std::map<std::string, const Study*> own;
  for (const Study& study : plan.studies) {
    if (!study.command().empty()) own.emplace(study.method, &study);
  }
  for (const auto& [name, study] : own)
    fmt::print("{} runs {} in {}, and is counted at vanilla's cost\n", name, dump(study->command()),
               study->folder);
  const Survey survey(folder, plan);
  fmt::print("{} cells in all, of which {} await a search\n", plan.cells(), awaiting);
  fmt::print("{} to run in {}: roughly {:.2g} core-hours, or {} on one CPU core\n",
             survey.count("pending") + survey.count("running"), folder.root().string(),
             survey.cost_left / 3600, format_duration(survey.cost_left));
}

QueueOptions queue_options(const RunArguments& arguments, const RunSettings& run,
                           const World& world) {
  QueueOptions options{arguments.threads, arguments.ranks_per_cell, arguments.retry_failed,
                       run.heartbeat_timeout};
  if (arguments.ranks_per_cell > 0) return options;
  // A job's wish is met as far as the ranks go, so that the job also runs alone.
  const int wished = run.ranks_per_cell;
  options.ranks_per_cell = std::min(wished, std::max(1, world.size() - 1));
  if (options.ranks_per_cell < wished && world.rank() == 0) {
    fmt::print(stderr, "warning: the job asks for {} ranks for each cell, and gets {}\n", wished,
               options.ranks_per_cell);
  }
  return options;
}

int run_on(const World& world, const RunArguments& arguments, std::optional<Job>& job) {
  const RunFolder folder(arguments.folder());
  const Json order = Json::parse(world.on_root([&] {
    if (!arguments.dry_run) folder.set_aside_damaged();
    job.emplace(find_file(arguments.job), arguments.overrides, &folder, arguments.skip_refused);
    job->fit_into(folder);
    job->try_on_data(
        Executor([&] { return arguments.threads > 0 ? arguments.threads : available_cores(); },
                 stop_requested));
    if (arguments.dry_run) print_plan(folder, job->plan());
    return dump({{"plan", job->plan().to_json()}, {"run", json_of(job->run_settings())}});
  }));
  if (arguments.dry_run) return kDone;

  const Plan plan = Plan::from_json(order["plan"]);
  const RunSettings run = parse_run(settings_of(order["run"]));
  const Sweep sweep(folder, plan, job ? &*job : nullptr, arguments.backend, run.checkpoint_seconds);
  const bool finished = run_queue(sweep, queue_options(arguments, run, world), world);
  if (world.rank() != 0) return kDone;
  if (!finished) {
    std::fputs("stopped with work left: run the same command again to resume\n", stderr);
    return kStopped;
  }
  const Survey survey(folder, plan);
  fmt::print(stderr, "archive: {}\n", folder.archive().string());
  print_summary(survey.cells);
  return survey.count("failed") > 0 ? kFailed : kDone;
}

}  // namespace

std::string JobArguments::folder() const {
  return out.empty() ? ("runs" / Path(job).stem()).string() : out;
}

int run(const RunArguments& arguments) {
  return on_all_ranks([&](const World& world) {
    std::optional<Job> job;
    try {
      return run_on(world, arguments, job);
    } catch (const PlanConflict& conflict) {
      job.value().refuse(conflict);
    }
  });
}

}  // namespace nearflow::cli
