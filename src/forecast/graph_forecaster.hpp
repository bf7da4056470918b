// A model of many variables, each with a few parents, along some rows.
#pragma once

#include "dynamics/graph.hpp"
#include "forecast/model_forecaster.hpp"

namespace nearflow {

/// Its `noise` is in the data's own units.
class GraphForecaster : public ModelForecaster {
 public:
  Record save(const AnalysisState& last) const override;
  AnalysisState load(const Record& record) override;

  /// After the last of some rows. `states` only say where to linearise.
  AnalysisState analysis_after(const Eigen::MatrixXd& data, Eigen::MatrixXd states,
                               bool uncertain) const;

  Graph graph;
  std::vector<double> errors_at_end;  ///< Of each variable's analysis, standardised.

 protected:
  Assimilation follow(const Measurements& grid, const Executor& executor) const override;
  double most_members() const override { return std::clamp(8000.0 / columns(), 48.0, 500.0); }
};

/// The grid's columns and then its inputs. Angles go on past a whole turn.
Series channels_of(const Measurements& grid);

}  // namespace nearflow
