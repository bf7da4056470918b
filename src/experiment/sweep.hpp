// A job's cells as a workload of the queue.
#pragma once

#include "core/lru_cache.hpp"
#include "experiment/backends.hpp"
#include "experiment/gather.hpp"
#include "experiment/job.hpp"
#include "experiment/resumable_training.hpp"
#include "experiment/scores.hpp"

namespace nearflow {

/// A plan's tasks: each system's data and truth, and training and scoring each cell. Systems are
/// numbered in the order of their names.
class Sweep : public Workload {
 public:
  /// Only rank 0 needs the job. It, the folder and the plan must outlive the sweep.
  Sweep(const RunFolder& run, const Plan& plan, const Job* job, std::string backend,
        double checkpoint_seconds)
      : run_(run),
        plan_(plan),
        job_(job),
        chooser_(std::move(backend), run.root(), [&plan] { return steps_of(plan); }),
        checkpoint_seconds_(checkpoint_seconds) {}

  Path root() const override { return run_.root(); }
  Scheduler schedule() const override;
  TaskFolder folder(const Task& task) const override;
  double cost_of_steps(const Task& task, int steps) const override;
  std::pair<std::string, Standing> outcome(const Task& task) const override;
  Device take_device(WorkerSlot slot, const Executor& executor) const override {
    return chooser_.take(slot, executor);
  }
  void open() const override { job_->enter(run_); }
  void run(const Assignment& task) const override;
  bool gather(const Heartbeat* heartbeat, const World& world) const override {
    return gather_archive(run_, heartbeat, world);
  }

 protected:
  const auto& system(const Task& task) const {
    return *std::next(plan_.systems.begin(), task.system);
  }
  const Study& study(const Task& task) const { return plan_.studies[task.study]; }
  int seed(const Task& task) const { return study(task).seeds[task.seed]; }
  std::string cell_id(const Task& task) const {
    return study(task).cell_id(task.candidate, seed(task));
  }
  /// That of the model, where `folder` may be that of its later scores.
  TaskFolder model_folder(const Task& task) const {
    return run_.cell(cell_id(task), study(task).step_of(task.candidate, task.rung));
  }

  const RunFolder& run_;

 private:
  bool is_recording(const Task& task) const { return system(task).second.has("system.recordings"); }
  void make_data(const Assignment& task) const;
  void make_truth(const Assignment& task) const;
  std::shared_ptr<const Truth> read_system(const Task& part) const;
  /// Of the cell's training and validation data, and of their noise.
  std::uint32_t data_seed(const Task& task) const;
  /// With the cell's own training and validation data.
  std::shared_ptr<const Truth> as_seen_by(const Assignment& task, const Task& part) const;
  /// Throws Deferred if it is not there yet.
  std::shared_ptr<const Truth> truth_of(const Assignment& task) const;
  TrainedCell train(const Assignment& task, const Config& config) const;
  /// What scoring will ask of a user's forecaster. Empty unless the method has `history_rows`.
  Record requests_of(const Assignment& task, const Config& config) const;
  /// For a model in the time of the truth. The exponents come back in the data's own time.
  Record measure(const Assignment& task, const Config& config, const Scored& model) const;
  /// With the scores of the baselines.
  Json summarise(const Assignment& task, const Config& config, const Record& scores) const;
  void with_scoring(const Assignment& task, const Config& config, const Scored& model,
                    const std::function<void(const Scoring&)>& work) const;
  void train_and_score(const Assignment& task, const Config& config) const;
  void score_again(const Assignment& task, const Config& config) const;

  const Plan& plan_;
  const Job* job_;
  mutable BackendChooser chooser_;
  double checkpoint_seconds_;
  LruCache<Truth, 3> truths_, seen_truths_;
  LruCache<Json, 4096> baselines_;
  LruCache<TrainingData, 3> datasets_;
};

}  // namespace nearflow
