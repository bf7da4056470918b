// A model of a system with angles or a drive. It sees each of them as a cosine and a sine.
#pragma once

#include "models/model.hpp"

namespace nearflow {

/// `inner` is a flow over Cycles::as_phases of the states. The other arguments describe the states,
/// in their own units.
StoredModel periodic_model(const StoredModel& inner, const Cycles& cycles, const Scaling& scaling,
                           const std::vector<std::string>& variables);

/// Throws StorageError.
std::shared_ptr<const LearntModel> read_periodic_model(const Record& record);

}  // namespace nearflow
