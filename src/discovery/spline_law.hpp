// Given equations with a spline for each unknown function, as a field with priors.
#pragma once

#include "discovery/free_parameters.hpp"
#include "discovery/spline.hpp"

namespace nearflow {

/// Names for the arguments of an unknown function: those of its first call, where they will do.
std::vector<std::string> arguments_of(const Equations& system, const std::string& function);

/// Its weights are the free parameters, and then the amplitudes of each spline's modes.
class SplineLaw : public Law {
 public:
  struct Function {
    Spline spline;
    double unit;  ///< Of its amplitudes.
    Range weights = {};
  };

  /// `parameters` are those of `system` with level functions. It has each of `own` for one of its
  /// unknown ones. Throws SettingError.
  SplineLaw(const SystemSettings& system, const FreeParameters& parameters,
            std::vector<Function> own);

  void add_to(const Eigen::VectorXd& weights, const MatrixView& points, Block values,
              Block jacobians) const override {
    plain->add_to(to_plain * weights, points, values, jacobians);
  }
  Eigen::MatrixXd regressors(const Eigen::VectorXd& weights,
                             const MatrixView& points) const override {
    return plain->regressors(to_plain * weights, points);
  }
  /// To start from. The last ones are the precisions of the functions' rough modes.
  std::vector<Prior> priors() const;
  /// The matrix that takes a function's weights to its values at some points.
  Eigen::MatrixXd reading(int function, const Eigen::MatrixXd& points) const;
  /// With only the vague prior of the parabolas on all modes of one function.
  SplineLaw loosened(int function) const;

  std::vector<Function> functions;
  /// The same equations with the splines' coefficients for weights.
  FoundEquations found;
  std::shared_ptr<const Law> plain;
  Eigen::VectorXd units;
  Eigen::MatrixXd to_plain;
};

}  // namespace nearflow
