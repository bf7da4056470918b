// The fits of `--each` and `--by` as a workload of the queue.
#include "experiment/group_fits.hpp"

#include <fmt/format.h>

#include "experiment/backends.hpp"
#include "io/csv.hpp"
#include "io/file_set.hpp"
#include "io/fit_folder.hpp"
#include "io/record_file.hpp"

namespace nearflow {
namespace {

constexpr std::string_view kResultPrefix = "result-";

std::string table_as_csv(const Json& summaries) {
  std::string text =
      "name,verdict,lyapunov,lyapunov_error,determined,unit,source,kaplan_yorke,samples,reason\n";
  for (const Json& fit : summaries) {
    const auto cell = [&](const char* pointer) {
      const Json value = fit.value(Json::json_pointer(pointer), Json());
      return value.is_string() ? csv_text(value) : (value.is_null() ? "" : dump(value));
    };
    // A name that is a number is safe as it is, also with its minus sign.
    text += fmt::format("{},{},{},{},{},{},{},{},{},{}\n",
                        cell(fit["value"].is_number() ? "/value" : "/name"), cell("/verdict"),
                        cell("/lyapunov/0"), cell("/lyapunov_error/0"), cell("/determined"),
                        cell("/unit"), cell("/source"), cell("/kaplan_yorke"), cell("/samples"),
                        cell(fit.contains("error") ? "/error" : "/reason"));
  }
  return text;
}

/// So that it is fitted again, and nothing is lost.
void set_aside_unless_whole(const TaskFolder& task) {
  try {
    if (FitFolder(task.path()).is_whole()) return;
  } catch (const InputError&) {  // NOLINT(bugprone-empty-catch)
    // It is damaged, or gone.
  }
  const Path aside = task.path().string() + ".damaged-" + unique_token().substr(0, 8);
  std::error_code error;
  std::filesystem::rename(task.path(), aside, error);
  if (!error)
    fmt::print(stderr, "warning: the fit in {} is damaged. It is kept as {}, and is made again\n",
               task.path().string(), aside.filename().string());
}

}  // namespace

Json read_fits_summary(const Path& file) {
  try {
    read_record(file, kGroupFitsFormat);
    return Json::parse(read_text_dataset(file, "/summary", kGroupFitsFormat));
  } catch (const StorageError& error) {
    throw InputError(
        fmt::format("{}. Move it away with its fits.csv, and fit again", error.what()));
  }
}

TaskFolder GroupFits::folder_of(const Group& group) const {
  return {root_ / "fits" / group.folder,
          fmt::format("{}{:08x}.json", kResultPrefix, checksum(flags_ + group.checksum))};
}

TaskFolder GroupFits::folder(const Task& task) const {
  return task.is_cell() ? folder_of(groups_[task.study]) : TaskFolder(root_ / "queue", "ready");
}

Scheduler GroupFits::schedule() const {
  constexpr double kSecondsOfFit = 15;
  return {1, std::vector<Scheduler::StudyShape>(groups_.size(), {0, {kSecondsOfFit}, 1}), false};
}

Device GroupFits::take_device(WorkerSlot slot, const Executor& executor) const {
  return BackendChooser("cpu", root_, {}).take(slot, executor);
}

void GroupFits::open() const {
  require_writable(root_);
  std::error_code error;
  const Json earlier =
      exists(root_ / "fits.h5", error) ? read_fits_summary(root_ / "fits.h5") : Json();
  if (const auto table = read_file(root_ / "fits.csv");
      table && (earlier.is_null() || table != table_as_csv(earlier)))
    throw InputError(
        fmt::format("{} holds a fits.csv that no fit wrote, or that has been changed since. Move "
                    "it away, or use another --out",
                    root_.string()));
  for (const Group& group : groups_) {
    const TaskFolder task = folder_of(group);
    const bool has_fit = exists(task.path() / kFitFile, error);
    if (has_fit || !read_json(task.result()).value_or(Json{{"error", ""}}).contains("error"))
      set_aside_unless_whole(task);
    if (has_fit && keeps_others_ && !task.look().finished)
      check_fit_folder(task.path(), {group.files}, true);
  }
  const TaskFolder start = folder({});
  make_folder(start.path());
  if (!start.look().finished) start.commit("");
}

Json GroupFits::fit(const Group& group, const Assignment& task) const {
  try {
    const FitSources sources{group.files};
    check_fit_folder(task.folder.path(), sources, false);
    const Recording rows = choices_.describe(gather_channels(group.read(), options_), options_);
    Fit fitted = fit_recording(rows, options_, choices_, task.executor, {});
    Json summary = summarise_fit(rows, fitted, choices_, choices_.method, group.files);
    if (!task.folder.still_holds(task.claim)) throw Interrupted();
    write_fit(task.folder.path(), files_of_fit(std::move(fitted), summary, sources), false);
    return summary;
  } catch (const InputError& error) {
    return {{"error", error.what()}};
  }
}

void GroupFits::run(const Assignment& task) const {
  if (task.team.rank() != 0) return;
  // The files of an earlier request are about to be replaced.
  for (const std::string& name : list_folder(task.folder.path())) {
    if (name.starts_with(kResultPrefix) && name != task.folder.result().filename())
      discard_file(task.folder.path() / name);
  }
  task.folder.commit(task.is_cell() ? dump(fit(groups_[task.study], task)) : "");
  task.folder.release(task.claim);
}

std::pair<std::string, Standing> GroupFits::outcome(const Task& task) const {
  const Json summary = read_json(folder(task).result()).value_or(Json::object());
  return {summary.contains("error") ? "failed: " + summary["error"].get<std::string>()
                                    : summary.value("verdict", "ready"),
          {}};
}

Json GroupFits::summaries() const {
  Json all = Json::array();
  for (const Group& group : groups_) {
    const TaskFolder task = folder_of(group);
    const TaskState state = task.look();
    Json summary = read_json(task.result())
                       .value_or(Json{{"error", state.failed() ? task.failure_reason(state)
                                                               : "it has not been fitted"}});
    if (summary.contains("error")) summary["verdict"] = nullptr;
    if (!summary.contains("error")) summary = with_model_paths(std::move(summary), task.path());
    summary.update({{"name", group.name},
                    {"value", group.value ? Json(*group.value) : Json()},
                    {"folder", task.path().lexically_normal().string()}});
    all.push_back(std::move(summary));
  }
  return all;
}

bool GroupFits::has_work_left(bool retry_failed) const {
  return std::ranges::any_of(groups_, [&](const Group& group) {
    const TaskState state = folder_of(group).look();
    return !state.finished && (retry_failed || !state.failed());
  });
}

std::string GroupFits::identity() const {
  std::string text = flags_;
  for (const Group& group : groups_) text += group.folder + group.checksum;
  return text;
}

bool GroupFits::gather(const Heartbeat* /*heartbeat*/, const World& world) const {
  world.on_root([&] {
    const Json all = summaries();
    replace_files(root_, [&] {
      return FileSet{{"fits.csv", table_as_csv(all)},
                     {"fits.h5", encode_record({{}, {{"/summary", dump(all)}}}, kGroupFitsFormat)}};
    });
    return "";
  });
  return true;
}

}  // namespace nearflow
