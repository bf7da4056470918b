// The files of a run folder.
#pragma once

#include "experiment/plan.hpp"
#include "io/record_file.hpp"
#include "queue/heartbeat.hpp"
#include "queue/task_folder.hpp"

namespace nearflow {

/// Where a sweep keeps everything. docs/formats.md describes the layout.
class RunFolder {
 public:
  explicit RunFolder(const Path& root);

  const Path& root() const { return root_; }
  Path archive() const { return root_ / "results.h5"; }
  Path heartbeats() const { return heartbeats_in(root_); }
  /// Where a system's data is: in a file of its own, unless that of its truth has it already.
  TaskFolder data(const std::string& name) const;
  // An `evaluation` is from the plan. With one, a task's result is a file beside the first.
  TaskFolder system(const std::string& name, const std::string& evaluation = "") const;
  /// With a `step`, its model is the one at which a rung of a halving search ends.
  TaskFolder cell(const std::string& id, int step = 0, const std::string& evaluation = "") const;
  TaskFolder archiving() const { return {root_ / "archiving", ""}; }

  /// All that has been asked of this folder, if it is a run folder.
  std::optional<Plan> find_plan() const;
  /// The same, but throws InputError if it is not.
  Plan plan() const;

  std::filesystem::file_time_type creation_time() const { return last_write_time(plan_file(1)); }

  /// Creates the folder, or adds `asked` to its plan. Safe against other jobs doing the same.
  /// Throws PlanConflict, or InputError if the folder cannot be written.
  void accept(const Plan& asked) const;
  /// Throws as `accept` would, and writes nothing.
  void check_accepts(const Plan& asked) const;

  /// Renames each finished cell's or system's file that has been emptied or edited, so that it is
  /// made again, and says so.
  void set_aside_damaged() const;
  /// Reads such a file. Throws DamagedFile with advice.
  static Record read_result(const TaskFolder& task, const Format& format);

  /// Stores a cell's model or its later scores, with their summary inside.
  static void commit_cell(const TaskFolder& task, Record contents, const Json& summary);
  /// The scores and provenance in such a file. The first reader leaves a copy for the next, which
  /// holds until the file is touched.
  static Json summary(const TaskFolder& task);

 private:
  Path plan_file(int revision) const;
  int plan_revisions() const;

  Path root_;
};

}  // namespace nearflow
