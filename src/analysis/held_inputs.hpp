// A model with inputs as a family of systems, in which each input is a parameter.
#pragma once

#include "models/model.hpp"

namespace nearflow {

/// The model without inputs that it is at these values of them.
StoredModel with_inputs_held(const StoredModel& stored, const std::vector<double>& values);

/// Where each coordinate of that model is among those of `stored`.
std::vector<int> coordinates_beside_inputs(const StoredModel& stored);

}  // namespace nearflow
