// `fit --each` and `--by`: one fit for each group of recordings.
#include <fmt/format.h>

#include "cli/fit_arguments.hpp"
#include "cli/ranks.hpp"
#include "cli/table.hpp"
#include "core/text.hpp"
#include "experiment/group_fits.hpp"
#include "experiment/resumable_training.hpp"
#include "queue/queue.hpp"
#include "slurm/submission.hpp"

namespace nearflow::cli {
namespace {

std::vector<Group> groups_of(const FitArguments& arguments) {
  return arguments.each ? groups_of_files(arguments.recording)
                        : groups_by_column(arguments.recording, arguments.by);
}

GroupFits work_of(const FitArguments& arguments) {
  return {arguments.folder(),
          groups_of(arguments),
          arguments.recording,
          arguments.choices,
          fmt::format("{}{}", fmt::join(arguments.deciding_flags, "\n"),
                      arguments.equations.empty()
                          ? ""
                          : dump(json_of(arguments.choices.origin_of_equations.settings))),
          arguments.keeps_others()};
}

int show_groups(const FitArguments& arguments) {
  Json all = Json::array();
  std::vector<Row> table{{"name", "rows", "runs", "columns"}};
  for (const Group& group : groups_of(arguments)) {
    Json reading;
    try {
      const Measurements measured = gather_channels(group.read(), arguments.recording);
      reading = describe_reading(measured);
      table.push_back({group.name, dump(reading["rows"]), dump(reading["runs"]),
                       fmt::format("{}", fmt::join(measured.columns, ", "))});
    } catch (const InputError& error) {
      reading["error"] = error.what();
      table.push_back({group.name, "", "", error.what()});
    }
    reading["name"] = group.name;
    all.push_back(std::move(reading));
  }
  arguments.json ? fmt::print("{}\n", dump(all, 2)) : print_table(table);
  return kDone;
}

int submit_groups(const FitArguments& arguments) {
  std::vector<std::string> words{"fit"};
  for (const std::string& file : arguments.recording.files) {
    if (!std::filesystem::is_regular_file(file))
      throw InputError(
          fmt::format("--cluster: the nodes need a file to read, and {} is none", file));
    words.push_back(std::filesystem::absolute(file));
  }
  words.insert(words.end(), arguments.deciding_flags.begin(), arguments.deciding_flags.end());
  if (arguments.each) words.emplace_back("--each");
  const GroupFits work = work_of(arguments);
  const Submission submission(
      {.root = work.root(),
       .contents = work.identity(),
       .arguments = [&](const SiteProfile& /*site*/, const std::string& /*job*/) { return words; },
       .enter = [&] { return (work.open(), work.has_work_left(arguments.retry_failed)); }},
      find_file(arguments.cluster), arguments.retry_failed);
  fmt::print("{}", arguments.dry_run ? submission.array_script() : submission.send() + "\n");
  return kDone;
}

void print_fits(const Json& summaries, const Path& folder) {
  std::vector<Row> table{{"name", "verdict", "largest exponent", "model", "remark"}};
  for (const Json& fit : summaries) {
    if (fit.contains("error")) {
      table.push_back({fit["name"], "failed", "", "", fit["error"]});
      continue;
    }
    const bool known = fit["determined"] > 0;
    const std::string reason = fit["reason"];
    table.push_back({fit["name"], fit["verdict"],
                     known ? with_error(number_or_nan(fit["lyapunov"][0]),
                                        number_or_nan(fit["lyapunov_error"][0])) +
                                 " " + fit["unit"].get<std::string>()
                           : "not determined",
                     fit["source"].is_string() ? fit["source"] : "",
                     fit["verdict"] == "undetermined" || reason.find("; but ") != std::string::npos
                         ? reason
                         : ""});
  }
  print_table(table);
  fmt::print("written to {}\n", (folder / "fits.csv").string());
}

}  // namespace

int fit_groups(const FitArguments& arguments) {
  if (!arguments.cluster.empty()) return submit_groups(arguments);
  if (arguments.dry_run) return show_groups(arguments);
  return on_all_ranks([&](const World& world) {
    std::optional<GroupFits> work;
    world.on_root([&] {
      if (world.size() > 1 && std::ranges::count(arguments.recording.files, "-") > 0)
        throw InputError("several ranks cannot share standard input");
      work.emplace(work_of(arguments)).open();
      return "";
    });
    as_one(world, [&] {
      if (!work) work.emplace(work_of(arguments));
    });
    const bool finished = run_queue(
        *work, {.threads = arguments.threads, .retry_failed = arguments.retry_failed}, world);
    if (world.rank() != 0) return kDone;
    if (!finished) {
      std::fputs("stopped with work left: run the same command again to resume\n", stderr);
      return kStopped;
    }
    const Json summaries = work->summaries();
    arguments.json ? fmt::print("{}\n", dump(summaries, 2))
                   : print_fits(summaries, arguments.folder());
    return std::ranges::any_of(summaries, [](const Json& fit) { return fit.contains("error"); })
               ? kFailed
               : kDone;
  });
}

}  // namespace nearflow::cli
