// A user's command in the place of a built-in method. docs/python.md has the protocol.
#pragma once

#include "experiment/plan.hpp"
#include "experiment/resumable_training.hpp"
#include "metrics/memory.hpp"
#include "metrics/truth.hpp"

namespace nearflow {

/// Where the command keeps its files, until its cell is finished.
inline Path trainer_folder(const TaskFolder& cell) { return cell.path() / "trainer"; }

/// The model comes back in the time of `truth`. Throws Interrupted after a stop.
TrainedCell run_own_trainer(const Assignment& task, const Study& study, const Truth& truth,
                            std::uint32_t data_seed, const Record& requests);

// A forecaster with memory lives in the user's process. So scoring runs twice: once to write down
// what it asks, and once with the answers.

/// Without its function. Nothing unless the method has `history_rows`.
std::optional<Remembering> memory_of(const Study& study, int candidate);
/// Gives it a function that adds each call to `requests`, or that takes the next of `answers`.
void ask_later(Remembering& forecaster, Record& requests);
void answer_from(Remembering& forecaster, const Record& answers);

}  // namespace nearflow
