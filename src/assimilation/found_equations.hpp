// Equations that were fitted to data, with how far to trust them.
#pragma once

#include "dynamics/equations.hpp"

namespace nearflow {

struct LibrarySpec {
  int degree = 3;  ///< Of the monomials.
  /// Further terms, in the syntax of equations. A bare function stands for that of each variable.
  std::vector<std::string> extra = {};
};

inline constexpr int kMostDegree = 7;

struct FoundEquations {
  /// A term's coefficient, or a parameter of the user's equations.
  struct Weight {
    std::string name;  ///< Among the parameters.
    double value = 0;
    double error = 0;  ///< Two standard deviations. NaN where the data does not determine it.
    std::string variable = {}, term = {};  ///< Of a coefficient.
    bool is_of_diffusion = false;          ///< Of one that the fit has chosen.
  };
  struct Diffusion {
    std::string expression;
    double value = 0, error = 0;  ///< Its root mean square over the data.
  };

  Equations system;
  std::vector<Weight> weights;
  std::vector<double> correlations;  ///< Between the weights, row-major.
  /// Why they do not explain the data down to its noise. Empty if they do.
  std::string shortfall;
  std::vector<std::string> short_equations;          ///< The variables to blame, the worst first.
  std::vector<std::vector<std::string>> indistinct;  ///< Weights that only count together.
  std::vector<std::string> doubts;                   ///< Such as other terms that fit as well.
  bool is_sum_of_terms = false;
  std::vector<Diffusion> diffusion;  ///< For each variable, if noise drives the system.

  /// A sum of terms has numbers for its coefficients, with so many digits.
  std::vector<std::string> right_sides(int digits = 17) const;
};

}  // namespace nearflow
