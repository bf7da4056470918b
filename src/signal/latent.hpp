// Replaces many columns by a few latent variables.
#pragma once

#include "signal/measurements.hpp"

namespace nearflow {

/// The same rows as the latent variables z1, z2, ... of `mixing`.
Measurements in_latent_variables(Measurements measured, std::shared_ptr<const Mixing> mixing);

/// Reduces the columns to so many `latent` variables. Zero keeps them. Without a number, it reduces
/// those that are too many for a model, or that a few variables and noise explain. Throws
/// InputError.
Measurements reduce_columns(Measurements measured, std::optional<int> latent, bool may_be_graph);

}  // namespace nearflow
