// The rivals of chaos as forecasters. Each is a structural time-series model (Harvey 1989).
#pragma once

#include "estimation/cycle_filter.hpp"
#include "forecast/column_forecaster.hpp"
#include "models/structural.hpp"

namespace nearflow {

/// A structural model's states at each of some means of the rows, as columns.
struct Tracked {
  int factor = 1;
  Eigen::MatrixXd filtered;  ///< From the samples up to each.
  Eigen::MatrixXd smoothed;  ///< From all of them.
  Eigen::MatrixXd root;      ///< Of the last state's covariance.
};

/// As it is, it only forecasts.
class StructuralForecaster : public ColumnForecaster {
 public:
  static constexpr int kLeastMeans = Readout::kHalfWidth + 2;

  Record save(const AnalysisState& last) const override;
  AnalysisState load(const Record& record) override;

  Structural model{0, {}};
  Record filter;  ///< Of a cycle or a trend.

 protected:
  Assimilation follow(const Measurements& /*grid*/, const Executor& /*executor*/) const override {
    throw std::logic_error("a null model cleans nothing");
  }
  Points run(Points states, const std::vector<AnalysisState>& starts,
             const std::vector<Points>& /*inputs*/, int steps, Random& random,
             const Executor& /*executor*/) const override {
    return model.run(states, steps, states.size() > starts.size() ? inflation : 0, random);
  }
  /// Standardised. Throws InputError if they are too few.
  Series means_of(const Measurements& grid) const;
  /// After the states of the last run's means, unless that is too short.
  std::optional<AnalysisState> analysis_after(const Series& rows, const Eigen::MatrixXd& states,
                                              const RowMatrix& root) const;
};

class LinesForecaster : public StructuralForecaster {
 public:
  bool takes_any_steps() const override { return readout.factor == 1; }

 protected:
  Points run(Points states, const std::vector<AnalysisState>& starts,
             const std::vector<Points>& inputs, int steps, Random& random,
             const Executor& executor) const override;
  Assimilation follow(const Measurements& grid, const Executor& executor) const override;
};

class CycleForecaster : public StructuralForecaster {
 protected:
  Assimilation follow(const Measurements& grid, const Executor& executor) const override;
};

/// The times of uneven samples, in steps of `dt` from the first. Empty for even ones.
std::vector<double> steps_from_start(const Series& series, double dt);
/// The means along some axes, which are rows.
Series components_of(const Series& means, const Eigen::MatrixXd& axes);
/// From the filter's state, with a one at its end, to the model's. A level and its red noise are
/// seen only as their sum, so they change places with that.
Eigen::MatrixXd summing_of(int n);
Tracked states_of(const CycleFilter& filter, int factor);

/// For each column, by the median, so that glitches do not count.
std::vector<double> residual_noise(const Series& rows, const Points& cleaned);

}  // namespace nearflow
