// Equations whose parameters and noises are known, along some rows.
#pragma once

#include "discovery/fitted_field.hpp"
#include "forecast/model_forecaster.hpp"

namespace nearflow {

class EquationsForecaster : public ModelForecaster {
 public:
  std::vector<int> hidden() const override;
  bool takes_any_steps() const override { return !stored.model->is_map(); }
  Record save(const AnalysisState& last) const override;
  AnalysisState load(const Record& record) override;

  /// Their weights count the parameters, in the order of their names.
  std::vector<Distortion> distortions;
  bool has_exposure = false;  ///< Whether rows are means over their intervals, under process noise.

 protected:
  Assimilation follow(const Measurements& grid, const Executor& executor) const override;
  Points run(Points states, const std::vector<AnalysisState>& starts,
             const std::vector<Points>& inputs, int steps, Random& random,
             const Executor& executor) const override;
};

/// The grid's columns at the `places` of their variables, then its inputs, and then any time.
/// Angles go on past a whole turn.
Series coordinates_of(const Measurements& grid, const std::vector<int>& places,
                      const Equations& system);

/// The grid's columns, and then the inputs of the row after each.
Series with_next_inputs(const Measurements& grid);

/// The fit of a system to `rows`, with the weights of `found`. With diffusion, that
/// takes the place of the process noise in `noise`. `slack` is as for ParametricFit::anneal_to.
FittedField track_equations(const FoundEquations& found, Observations rows, Noise noise,
                            int substeps, const Executor& executor,
                            double slack = kSlacksOfHidden[0],
                            std::vector<Distortion> distortions = {});

/// Of the state after some rows of one run. The data's columns are the outputs `shown`.
AnalysisState analysis_after(const FittedField& fitted, const std::vector<int>& shown, Range past,
                             bool uncertain, const std::vector<Eigen::VectorXd>& draws);

/// The outputs `shown` at each row, and all variables of the equations there.
std::pair<Points, Points> cleaned_and_states(const FittedField& fitted,
                                             const std::vector<int>& shown);

}  // namespace nearflow
