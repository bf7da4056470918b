// Equations in the data's own units, as a model.
#pragma once

#include "dynamics/equations.hpp"
#include "models/model.hpp"

namespace nearflow {

/// `scaling` covers all coordinates. Throws SettingError.
StoredModel model_of(const Equations& equations, const Scaling& scaling, double dt);

/// Null for any other kind of model.
const Equations* equations_of(const StoredModel& stored);

/// Throws StorageError.
std::shared_ptr<const LearntModel> read_equations_model(const Record& record);

}  // namespace nearflow
