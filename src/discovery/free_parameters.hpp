// The parameters of given equations as a field's weights, and the steps that estimate them.
#pragma once

#include "discovery/fitted_field.hpp"
#include "dynamics/system.hpp"

namespace nearflow {

/// A step changes a weight by at most this, which for a parameter is a share of its first value.
inline constexpr double kMostChange = 0.25;
/// A parameter whose standard error is this share of its size is not determined.
inline constexpr double kUndetermined = 0.5;

/// Those that are not fixed.
struct FreeParameters {
  /// Without the diffusion, those that only it has are held. Throws SettingError.
  FreeParameters(const SystemSettings& system, bool with_diffusion);

  FoundEquations found;
  Eigen::VectorXd units, weights;
  std::shared_ptr<const Law> drift, diffusion;
};

/// Lets the process noise fall as far as the data allows, and says whether it has vanished.
bool converge_parameters(ParametricFit& fit, const Law& field);

/// The same from the first states, in several ways where variables are hidden. It keeps the best.
bool anneal(ParametricFit& fit, const Law& field);

/// The posterior near the weights, in which hidden values are free.
std::optional<QuadraticModel> expand_loosely(ParametricFit fit, const Law& field);

/// Names the first parameters, which have these `units`, that the data does not determine, in
/// groups that trade off.
void find_indistinct(FoundEquations& found, const Eigen::VectorXd& units, Eigen::MatrixXd& root);

}  // namespace nearflow
