#pragma once

#include <vector>

#include "core/matrix.hpp"

namespace nearflow {

/// The right-hand sides of a flow or a map with a few weights, in the data's own units. Points are
/// rows, with the variables and then any inputs.
class ParametricField {
 public:
  struct Values {
    Eigen::MatrixXd values;
    Eigen::MatrixXd
        jacobians;  ///< Column o * variables() + j is the slope of value o in variable j.
  };
  /// The derivative of one equation along one direction of the weights, as a sum of features.
  struct Sensitivity {
    int equation, direction;
    std::vector<std::pair<int, double>> features;  ///< Each with its factor.
  };

  virtual ~ParametricField() = default;
  virtual Values evaluate(const Eigen::VectorXd& weights, const Eigen::MatrixXd& points) const = 0;
  virtual Eigen::MatrixXd values(const Eigen::VectorXd& weights,
                                 const Eigen::MatrixXd& points) const {
    return evaluate(weights, points).values;
  }
  /// At the ends of a flow's steps. A field whose Jacobians are dear may leave them out, and that
  /// in the middle then holds for the whole step.
  virtual Values evaluate_at_ends(const Eigen::VectorXd& weights,
                                  const Eigen::MatrixXd& points) const {
    return evaluate(weights, points);
  }
  virtual Eigen::MatrixXd features(const Eigen::VectorXd& weights,
                                   const Eigen::MatrixXd& points) const = 0;

  int variables() const { return std::max(dimension, window); }

  int dimension = 0;
  int window = 0;  ///< The numbers in a point, if that is several samples of a map's past.
  std::vector<Sensitivity> sensitivities;
  /// Column k is weight k in the directions. Those keep their digits where the weights' own
  /// effects are all but parallel, as x and x^2 are far from zero.
  Eigen::MatrixXd basis;
  /// As those of a DefectModel. Most fields have no priors.
  std::vector<int> weight_groups;
  std::vector<double> weight_stiffness;
};

}  // namespace nearflow
