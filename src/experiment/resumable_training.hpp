#pragma once

#include "queue/workload.hpp"
#include "train/trainer.hpp"

namespace nearflow {

struct TrainedCell {
  TrainingState state;
  bool diverged = false;
  /// What it was computed with, and from which step: one entry, unless that changed on resuming.
  Json provenance = Json::array();
  std::string remark = {};
};

/// Trains a cell from its last checkpoint. Every member of the team calls it, and rank 0 writes.
TrainedCell train_resumably(const Assignment& task, const TrainingSettings& settings,
                            const TrainingData& data, int seed, double checkpoint_seconds);

/// Runs `work` on every member. If it throws on any, all throw, so that none is left waiting.
void as_one(const World& team, const std::function<void()>& work);

}  // namespace nearflow
