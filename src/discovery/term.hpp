// One term of a sparse model: a monomial in some channels, or any expression of them.
#pragma once

#include <string>
#include <vector>

#include "dynamics/expression.hpp"
#include "dynamics/law.hpp"

namespace nearflow {

struct Term {
  /// Equal `factors` stand together.
  static Term monomial(std::vector<int> factors, const std::vector<std::string>& channels,
                       int rank = 0);
  /// Adds `factor` times its values, and its derivatives in as many channels as `jacobian` has
  /// columns.
  void add_to(double factor, const MatrixView& points, double* values, Law::Block jacobian) const;
  /// Each that it reads, twice unless it is linear in it.
  std::vector<int> channels() const;

  std::string name;
  std::vector<int> factors;  ///< A monomial's channels, each as often as its power.
  Expression expression;     ///< Empty for a monomial.
  int rank = 0;              ///< How many terms of its library are no more complicated.
};

/// A column for each.
Eigen::MatrixXd values_of(std::span<const Term> terms, const MatrixView& points);

/// In brackets if it could not be a factor of a product without them.
std::string bracketed(std::string text);

}  // namespace nearflow
