#include "experiment/run_folder.hpp"

#include <fmt/format.h>
#include <unistd.h>

namespace nearflow {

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
  for (const std::string& name : list_folder(root_ / "systems")) tasks.push_back(system(name));
  for (const std::string& id : list_folder(root_ / "cells")) tasks.push_back(cell(id));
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
  try {
    return read_record(task.result(), format);
  } catch (const DamagedFile& error) {
    throw DamagedFile(fmt::format(
        "{}. Run the job again with 'nearflow run', which sets the file aside and makes it anew",
        error.what()));
  }
}

void RunFolder::commit_cell(const std::string& id, Record contents, const Json& summary) const {
  contents.texts["summary"] = dump(summary);
  // A user who removed a model to have it trained again has left its summary behind.
  discard_file(cell(id).path() / "summary.json");
  cell(id).commit(encode_record(contents, kModelFormat));
}

Json RunFolder::summary(const std::string& id) const {
  const TaskFolder folder = cell(id);
  const Path copy = folder.path() / "summary.json";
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
