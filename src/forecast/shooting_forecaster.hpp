// Equations with their instruments, along rows at any times.
#pragma once

#include "estimation/shooting/shooting_fit.hpp"
#include "forecast/column_forecaster.hpp"

namespace nearflow {

/// A state is that of the measured system, then its free parameters in their coordinates, the
/// time and the inputs.
class ShootingForecaster : public ColumnForecaster {
 public:
  ShootingForecaster() = default;
  /// `names` are as for MeasuredSystem.
  ShootingForecaster(StoredModel model, const std::vector<std::string>& names,
                     const ShootingFit& fit);

  Assimilation assimilate(Measurements measured, const Executor& executor) const override;
  Record save(const AnalysisState& last) const override;
  AnalysisState load(const Record& record) override;
  std::vector<int> hidden() const override;
  bool takes_any_steps() const override { return true; }
  bool needs_inputs() const override { return system_->reads_inputs(); }

  /// After a row of a fit with all detail. `root` is of its unknowns' covariance, or is empty.
  static AnalysisState analysis_at(const ShootingFit& fit, int row, const Eigen::MatrixXd& root);
  /// Its cleaned columns, and all variables of the equations.
  static std::pair<Points, Points> cleaned_and_states(const ShootingFit& fit, bool has_clock);

  /// Where the data leaves a parameter open, forecasts take it as known within a factor of e.
  static constexpr double kPrecision = 1;

 protected:
  Assimilation follow(const Measurements& grid, const Executor& executor) const override;
  Points run(Points states, const std::vector<AnalysisState>& starts,
             const std::vector<Points>& inputs, int steps, Random& random,
             const Executor& executor) const override;
  double most_members() const override { return 120; }

 private:
  void take(const ShootingFit& fit);

  std::vector<std::string> names_;
  std::shared_ptr<const MeasuredSystem> system_;
  Proportions sizes_;
  std::vector<Coordinate> coordinates_;  ///< Of the parameters.
  Eigen::MatrixXd covariance_;           ///< Of those.
  double level_ = 0;                     ///< Of any process noise that the data needs.
};

}  // namespace nearflow
