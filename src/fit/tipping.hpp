// When a drifting system would lose the stable state that it rests in.
#pragma once

#include "discovery/fitted_field.hpp"

namespace nearflow {

/// The median time over draws of the weights. Nothing unless most of them lose it within a few
/// lengths of the recording. The time is the last channel.
std::optional<FoundEquations::Finding> find_tipping(const FittedField& fitted,
                                                    const std::vector<Eigen::VectorXd>& draws);

}  // namespace nearflow
