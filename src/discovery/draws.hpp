// Draws of fitted weights from Laplace's approximation to their posterior.
#pragma once

#include "discovery/fitted_field.hpp"

namespace nearflow {

/// Of the weights, from their posterior. They come in opposite pairs.
std::vector<Eigen::VectorXd> draws_of(const FittedField& fitted, int count, std::uint32_t seed);

}  // namespace nearflow
