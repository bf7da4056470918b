// Equations whose parameters and noises are known, along some rows.
#pragma once

#include "assimilation/fitted_field.hpp"
#include "fit/forecaster.hpp"

namespace nearflow {

/// The fit of a system to `rows`, with the weights of `found`. With diffusion, that
/// takes the place of the process noise in `noise`. `slack` is as for ParametricFit::anneal_to.
FittedField track_equations(const FoundEquations& found, Observations rows, Noise noise,
                            int substeps, double slack = kSlacksOfHidden[0]);

/// Of the state after some rows of one run. The data's columns are the outputs `shown`.
Launch launch_after(const FittedField& fitted, const std::vector<int>& shown, Range past,
                    bool uncertain, const std::vector<Eigen::VectorXd>& draws);

/// The outputs `shown` at each row, and all variables of the equations there.
std::pair<Points, Points> cleaned_and_states(const FittedField& fitted,
                                             const std::vector<int>& shown);

}  // namespace nearflow
