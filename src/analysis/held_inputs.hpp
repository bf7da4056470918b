// A model with inputs as a family of systems, in which each input is a parameter.
#pragma once

#include "models/model.hpp"

namespace nearflow {

/// The model without inputs that it is at these values of them.
StoredModel with_inputs_held(const StoredModel& stored, const std::vector<double>& values);

/// Where each coordinate of that model is among those of `stored`.
std::vector<int> coordinates_beside_inputs(const StoredModel& stored);

/// A state of the model that is zero but for these inputs.
std::vector<double> at_inputs(const StoredModel& stored, const std::vector<double>& values);
/// Equations that drift have the time for their last input. Any other model stays as it is.
StoredModel with_time_as_input(const StoredModel& stored);

/// Dynamics in the coordinates that are `kept`, while the others are those of `base`. With a
/// `direction`, one more coordinate stays as it is, and says how far along that they lie.
std::shared_ptr<const LearntModel> restricted(std::shared_ptr<const Dynamics> whole,
                                              std::vector<int> kept, std::vector<double> base,
                                              std::vector<double> direction = {});

}  // namespace nearflow
