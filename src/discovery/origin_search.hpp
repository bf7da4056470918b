// The origins around which polynomials have the fewest terms. Moving an origin only mixes their
// coefficients, so one quadratic model serves for all.
#pragma once

#include "discovery/selector.hpp"

namespace nearflow {

/// In standard deviations from the user's zero. Beyond the first, terms are sought around the mean
/// too, and beyond the second only there, since each then looks like a multiple of a simpler one.
inline constexpr double kFarFromZero = 4, kLostFromZero = 20;

/// The mean, with no more digits than its spread calls for.
double rounded_centre(double mean, double spread);

struct Monomial {
  int equation;
  std::vector<int> factors;  ///< Sorted channels.
  auto operator<=>(const Monomial&) const = default;
};

struct OriginProblem {
  /// Sorted, and with all that a move of the origins makes of them.
  std::vector<Monomial> monomials;
  std::vector<int> origin_of;   ///< For each channel. Negative for one that has none.
  std::vector<bool> is_fitted;  ///< For each origin, whether it is off the user's zero already.
  /// For each, the shift that would bring it back there. It is NaN or absent where none may.
  std::vector<double> to_zero;
  /// Its columns are the monomials', and then others, which no origin changes.
  QuadraticModel near;
  Eigen::VectorXd penalties;
  double penalty_of_origin = 0;
};

struct Origins {
  Eigen::VectorXd shifts;
  std::vector<bool>
      is_fitted;  ///< Not if it stays at the user's zero, or the terms can make up for it.
  Subset subset;
};

/// With all their divisors by channels that have an origin.
std::vector<Monomial> closure_of(std::vector<Monomial> monomials,
                                 const std::vector<int>& origin_of);

Origins find_origins(const OriginProblem& problem, const std::vector<int>& present);
/// Which of the origins that are off zero would be fitted, if they and the terms stayed.
std::vector<bool> determined_origins(const OriginProblem& problem, const std::vector<int>& present);

}  // namespace nearflow
