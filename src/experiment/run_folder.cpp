// The files of a run folder.
#include "experiment/run_folder.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <regex>

namespace nearflow {

namespace {

constexpr const char* kCellModelFile = "model.h5";

Path summary_copy(const TaskFolder& task) {
  const Path file = task.result();
  return file.filename() == kCellModelFile ? task.path() / "summary.json"
                                           : Path(file).replace_extension("json");
}

}  // namespace

TaskFolder RunFolder::data(const std::string& name) const {
  const TaskFolder whole = system(name);
  return whole.look().finished ? whole : TaskFolder(whole.path(), "data.h5");
}

TaskFolder RunFolder::system(const std::string& name, const std::string& evaluation) const {
  return {root_ / "systems" / name,
          evaluation.empty() ? "system.h5" : fmt::format("system-{}.h5", evaluation)};
}

TaskFolder RunFolder::cell(const std::string& id, int step, const std::string& evaluation) const {
  const std::string rung = fmt::format("step-{}", step);
  const std::string model = step > 0 ? rung + ".h5" : kCellModelFile;
  if (evaluation.empty()) return {root_ / "cells" / id, model};
  return {root_ / "cells" / id,
          fmt::format("{}scores-{}.h5", step > 0 ? rung + '-' : "", evaluation), model};
}

RunFolder::RunFolder(const Path& root) {
  if (root.empty()) throw InputError("the run folder's name is empty");
  root_ = std::filesystem::absolute(root);
}

Path RunFolder::plan_file(int revision) const {
  return root_ / "plan" / fmt::format("{}.json", revision);
}

int RunFolder::plan_revisions() const {
  int count = 0;
  while (access(plan_file(count + 1).c_str(), F_OK) == 0) ++count;
  return count;
}

std::optional<Plan> RunFolder::find_plan() const {
  const int revision = plan_revisions();
  if (revision == 0) return {};
  try {
    return Plan::from_json(read_file(plan_file(revision)).value_or(""));
  } catch (const StorageError& error) {
    throw InputError(fmt::format("{}: {}", plan_file(revision).string(), error.what()));
  }
}

Plan RunFolder::plan() const {
  std::optional<Plan> plan = find_plan();
  if (!plan)
    throw InputError(fmt::format("{} is not a run folder: it has no plan/1.json", root_.string()));
  return std::move(*plan);
}

void RunFolder::check_accepts(const Plan& asked) const {
  std::error_code error;
  require_writable(root_);
  const bool archived = std::filesystem::exists(archive(), error);
  if (std::optional<Plan> plan = find_plan()) {
    plan->extend(asked);
  } else if (archived) {
    throw InputError(
        fmt::format("{} holds a results.h5 without its run folder, which a new run would replace. "
                    "Use another --out",
                    root_.string()));
  }
}

void RunFolder::accept(const Plan& asked) const {
  check_accepts(asked);
  try {
    make_folder(plan_file(1).parent_path());
    // Revisions are never rewritten, so creating the next one is a compare-and-swap.
    while (true) {
      const int revision = plan_revisions();
      Plan plan = revision > 0 ? this->plan() : Plan();
      const std::string before = plan.to_json();
      plan.extend(asked);
      const std::string after = plan.to_json();
      if (after == before || create_file(plan_file(revision + 1), after)) return;
    }
  } catch (const StorageError& error) {
    throw InputError(fmt::format("cannot write the output folder: {}", error.what()));
  }
}

void RunFolder::set_aside_damaged() const {
  if (plan_revisions() == 0) return;
  std::vector<TaskFolder> tasks;
  const std::regex result(R"((data|system|model|step|scores)[\w-]*\.h5)");
  for (const Path& group : {root_ / "systems", root_ / "cells"}) {
    for (const std::string& id : list_folder(group)) {
      std::error_code error;
      if (!is_directory(group / id, error)) continue;
      for (const std::string& name : list_folder(group / id)) {
        if (std::regex_match(name, result)) tasks.emplace_back(group / id, name);
      }
    }
  }
  for (const TaskFolder& task : tasks) {
    std::error_code error;
    const auto bytes =
        is_regular_file(task.result(), error) ? read_file(task.result()) : std::nullopt;
    if (!bytes || check_record(*bytes) == Checksum::kRight) continue;
    const Path aside = task.path() / fmt::format("damaged-{}-{}", unique_token().substr(0, 8),
                                                 task.result().filename().string());
    if (!move_into_place(task.result(), aside)) continue;
    const std::string text =
        fmt::format("{} was emptied or edited. It is kept as {}, and is made again",
                    task.result().string(), aside.filename().string());
    task.write_log(text);
    fmt::print(stderr, "warning: {}\n", text);
  }
}

Record RunFolder::read_result(const TaskFolder& task, const Format& format) {
  await_file(task.result());
  try {
    return read_record(task.result(), format);
  } catch (const DamagedFile& error) {
    throw DamagedFile(fmt::format(
        "{}. Run the job again with 'nearflow run', which sets the file aside and makes it anew",
        error.what()));
  }
}

void RunFolder::commit_cell(const TaskFolder& task, Record contents, const Json& summary) {
  contents.texts["summary"] = dump(summary);
  // A user who removed a model to have it trained again has left its summary and scores behind.
  const bool is_model = task.result().filename() == kCellModelFile;
  discard_file(summary_copy(task));
  for (const std::string& name : list_folder(task.path())) {
    if (is_model && name.starts_with("scores-")) discard_file(task.path() / name);
  }
  task.commit(encode_record(contents, kModelFormat), !is_model);
}

Json RunFolder::summary(const TaskFolder& folder) {
  const Path copy = summary_copy(folder);
  std::error_code error;
  const bool is_fresh = last_write_time(folder.result(), error) < last_write_time(copy, error);
  if (auto summary = is_fresh ? read_json(copy) : std::nullopt) return std::move(*summary);
  const std::string text = read_result(folder, kModelFormat).text("summary");
  try {
    replace_file(copy, text, Durability::kCached);
  } catch (const StorageError&) {  // NOLINT(bugprone-empty-catch)
    // A folder that cannot be written is read more slowly, and no worse.
  }
  return Json::parse(text);
}

}  // namespace nearflow
