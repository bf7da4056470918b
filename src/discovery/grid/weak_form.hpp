// A first law, by regression. A flow's derivative in time is moved onto a Gaussian test function.
#pragma once

#include "discovery/grid/grid_terms.hpp"
#include "discovery/selector.hpp"
#include "signal/grid/wiener.hpp"

namespace nearflow {

class WeakForm {
 public:
  /// `form` gives the grid, the step of a map, and the radius of the differences.
  WeakForm(const Movie& movie, const Wiener& wiener, const GridLibrary& library,
           const GridSystem& form, const Executor& executor);

  /// The columns of the library that each explain so many times a twentieth of what all leave.
  Subset sparse(double strictness) const;
  /// The share of the change that these terms leave, in the mean square over the components.
  double left_by(const std::vector<int>& terms) const;

 private:
  int terms_, outputs_;
  Eigen::MatrixXd design_;   ///< A triangular factor.
  Eigen::MatrixXd targets_;  ///< A column for each component, of unit length with its `rest_`.
  Eigen::VectorXd rest_, units_;
};

}  // namespace nearflow
