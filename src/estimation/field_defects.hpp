// The defects of a law between samples, by Hermite-Simpson collocation for a flow.
#pragma once

#include <functional>

#include <optional>
#include "dynamics/law.hpp"
#include "estimation/defect_model.hpp"

#include "estimation/growth.hpp"

namespace nearflow {

/// Standardised data on a grid of time that may be finer than its rows. Its channels are the
/// variables, which are NaN where they are not seen, and then any inputs.
struct Observations {
  Series series;
  Scaling scaling;
  double step = 0;   ///< Between the grid's points. Uneven ones are about so far apart.
  int substeps = 1;  ///< From one row to the next.
  bool is_map = false;
  int lags = 1;  ///< The samples that a map sees, oldest first.
  /// The process noise at some points over its usual size, where it depends on them.
  std::function<Eigen::MatrixXd(const Eigen::MatrixXd& points)> diffusion_shape = {};

  Observations with(Series other) const {
    return {std::move(other), scaling, step, substeps, is_map, lags, diffusion_shape};
  }
  /// Of a point of the field.
  Scaling scaling_of_window() const;
};

/// The defects of a field between neighbouring states: x' - F(x) for a map, and that of the
/// Hermite-Simpson rule for a flow. Derivatives in the weights are along the field's directions.
class LinearisedField : public Linearised {
 public:
  /// The field must outlive it.
  LinearisedField(const Law& field, Eigen::VectorXd weights, const Observations& grid,
                  const Series& states);

  void weight_jacobian(Range rows, double* out, int columns) const override;
  Eigen::VectorXd value_gradient(const Eigen::VectorXd& factors) const override {
    return along_directions(feature_gradient(field_, factors));
  }
  /// For a flow it is right to first order in the step, and counts `log_volume` too.
  Eigen::VectorXd jacobian_gradient(const RowMatrix& factors) const override;

  /// The gradient of the sum of factors(i) * values(i), if each feature of `other` (a row) were
  /// added to each equation (a column).
  Eigen::MatrixXd feature_gradient(const Law& other, const Eigen::VectorXd& factors) const;

  /// Of a flow. Nothing if its rates are so slow that the defects' own derivatives serve.
  std::optional<TangentFlow> fast_tangent_flow() const;

  /// Where the defects read the field.
  Eigen::MatrixXd points() const;
  /// Writes what the defects gain if a function is added to an equation, into zeroed rows of
  /// `columns` numbers. `values` has a column for each function, at points().
  void effects(const Eigen::MatrixXd& values, int equation, double* out, int columns) const;

 private:
  Eigen::VectorXd along_directions(const Eigen::MatrixXd& by_feature) const;
  void load_chunk(int first_step) const;
  void differentiate_distortions() const;
  Eigen::MatrixXd rows_at(Range steps, int offset) const;

  const Law& field_;
  const Eigen::VectorXd weights_;
  const std::vector<double> units_;
  const int d_;
  const bool is_flow_;
  const std::vector<std::uint32_t> starts_;
  Eigen::ArrayXd h_;  ///< Of each step of a flow.
  Eigen::MatrixXd nodes_, middles_;
  RowMatrix middle_jacobians_;  ///< Standardised.
  /// For a few steps, each sensitivity's effect on its own equation, and on the middle's state.
  mutable Eigen::MatrixXd direct_, indirect_;
  mutable Range chunk_;
  /// The effect of each distortion's direction on the residuals, once that is asked for.
  mutable Eigen::MatrixXd of_distortions_;
  Series distorted_;  ///< The states, where there are distortions.
  const double step_;
};

class FieldDefects : public DefectModel {
 public:
  /// Both must outlive it.
  FieldDefects(const Law& field, const Observations& grid) : field_(field), grid_(grid) {
    std::tie(weight_groups, weight_stiffness, basis) =
        std::tie(field.weight_groups, field.weight_stiffness, field.basis);
  }

  std::unique_ptr<Linearised> linearise(const Eigen::VectorXd& weights,
                                        const Series& states) const override {
    return std::make_unique<LinearisedField>(field_, weights, grid_, states);
  }

 private:
  const Law& field_;
  const Observations& grid_;
};

/// Each sample with the `lags` - 1 that follow it. At the end, the last one is repeated.
Points windows_of(const Points& samples, int lags);

/// Standardised points in the data's own units.
Eigen::MatrixXd in_own_units(const Points& points, const Scaling& scaling);

/// The cubic through the four samples around a place in a run, at a `share` of the way from sample
/// `at` to the next.
double interpolate(const Series& series, Range run, int at, double share, int coordinate);

}  // namespace nearflow
