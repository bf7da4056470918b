// The fits of `--each` and `--by` as a workload of the queue.
#pragma once

#include "config/fit_settings.hpp"
#include "experiment/groups.hpp"
#include "queue/workload.hpp"

namespace nearflow {

/// That of a fits.h5. Throws InputError if it is damaged.
Json read_fits_summary(const Path& file);

/// A fit of each group, as the tasks of a queue. Each has a fit's folder under fits/, and is done
/// again if its data or its flags change.
class GroupFits : public Workload {
 public:
  /// `flags` stands for all that decides a fit apart from its data. See check_fit_folder for
  /// `keeps_others`.
  GroupFits(const Path& root, std::vector<Group> groups, RecordingOptions options,
            FitChoices choices, std::string flags, bool keeps_others)
      : root_(std::filesystem::absolute(root)),
        groups_(std::move(groups)),
        options_(std::move(options)),
        choices_(std::move(choices)),
        flags_(std::move(flags)),
        keeps_others_(keeps_others) {}

  /// For each group, its fit's summary or its `error`, with its `name`. The verdict of one that is
  /// not fitted is null.
  Json summaries() const;
  bool has_work_left(bool retry_failed) const;
  /// It changes with the data and with the flags.
  std::string identity() const;

  const char* noun() const override { return "fits"; }
  Path root() const override { return root_; }
  Scheduler schedule() const override;
  TaskFolder folder(const Task& task) const override;
  double cost_of_steps(const Task& /*task*/, int /*steps*/) const override { return 0; }
  std::pair<std::string, Standing> outcome(const Task& task) const override;
  Device take_device(WorkerSlot slot, const Executor& executor) const override;
  void open() const override;
  void run(const Assignment& task) const override;
  bool gather(const Heartbeat* heartbeat, const World& world) const override;

 private:
  TaskFolder folder_of(const Group& group) const;
  Json fit(const Group& group, const Assignment& task) const;

  Path root_;
  std::vector<Group> groups_;
  RecordingOptions options_;
  FitChoices choices_;
  std::string flags_;
  bool keeps_others_;
};

}  // namespace nearflow
