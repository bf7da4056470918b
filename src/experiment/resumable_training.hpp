// Training that goes on from its last checkpoint.
#pragma once

#include "queue/workload.hpp"
#include "train/trainer.hpp"

namespace nearflow {

struct TrainedCell {
  Solved model;
  double seconds = 0;
  Record history = {};
  std::string divergence = {};  ///< How training blew up, if it did.
  /// What it was computed with, and from which step: one entry, unless that changed on resuming.
  Json provenance = Json::array();
  /// From a user's trainer that has no model to give: its answers to the requests.
  Record forecasts = {};
};

/// Adds this process to a provenance, and warns if that changes it.
void note_environment(const Assignment& task, int step, Json& provenance);

/// Trains a cell from its last checkpoint. Every member of the team calls it, and rank 0 writes.
/// It pauses at the step `until`, unless that is zero.
TrainedCell train_resumably(const Assignment& task, const TrainingSettings& settings,
                            const TrainingData& data, int seed, double checkpoint_seconds,
                            int until);

/// Runs `work` on every member. If it throws on any, all throw, so that none is left waiting.
void as_one(const World& team, const std::function<void()>& work);

}  // namespace nearflow
