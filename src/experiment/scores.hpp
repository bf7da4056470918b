// Scoring a model that is stored, whoever made it.
#pragma once

#include "io/json.hpp"
#include "metrics/scoring.hpp"
#include "models/model.hpp"

namespace nearflow {

/// The model in the coordinates of the data. Throws InputError if it is one of something else.
std::shared_ptr<const Dynamics> in_coordinates_of(const Truth& truth, const StoredModel& stored);

/// Every score of a cell, or null, with its `lyapunov` and its `remarks`.
Json summarise_scores(const Record& scores);

}  // namespace nearflow
