// A user's command in the place of a built-in method. docs/python.md has the protocol.
#pragma once

#include "experiment/plan.hpp"
#include "experiment/resumable_training.hpp"
#include "metrics/truth.hpp"

namespace nearflow {

/// Where the command keeps its files, until its cell is finished.
inline Path trainer_folder(const TaskFolder& cell) { return cell.path() / "trainer"; }

/// The model comes back in the time of `truth`. Throws Interrupted after a stop.
TrainedCell run_own_trainer(const Assignment& task, const Study& study, const Truth& truth,
                            std::uint32_t data_seed);

}  // namespace nearflow
