// Equations that were fitted to data, with how far to trust them.
#pragma once

#include <algorithm>
#include <span>

#include <array>
#include <cmath>
#include <optional>
#include "dynamics/equations.hpp"

namespace nearflow {

struct LibrarySpec {
  int degree = 3;  ///< Of the monomials.
  /// Further terms, in the syntax of equations. A bare function stands for that of each variable.
  /// Other names in them are constants to be fitted, to which "K=2" gives a first value.
  std::vector<std::string> extra = {};
  /// The variables that enter only through their sines and cosines, and those of their differences.
  std::vector<std::string> angles = {};
  bool grows = false;  ///< Whether it may take on other forms than polynomials.
};

inline constexpr int kMostDegree = 7;

/// What follows a term's coefficient.
inline std::string as_factor(const std::string& term) {
  return term == "1" || term.starts_with("1/") ? term.substr(1) : "*" + term;
}

/// The share of the motion that terms may miss, and still be worth showing.
inline constexpr double kMostMissedOfApproximation = 0.25;

struct FoundEquations {
  /// The weights come in this order.
  enum class Role {
    kPlain,         ///< A term's coefficient, or a parameter of the user's equations.
    kInner,         ///< A constant within terms.
    kOfInstrument,  ///< Of a Distortion: its `variable`, with its kind for a `term`.
    kOfFunction,    ///< A coefficient of a learnt function's spline.
    kOfDiffusion,   ///< Of one that the fit has chosen.
  };
  struct Weight {
    std::string name;  ///< Among the parameters.
    double value = 0;
    double error = 0;  ///< Two standard deviations. NaN where the data does not determine it.
    std::string variable = {}, term = {};  ///< Of a coefficient.
    Role role = Role::kPlain;
    /// The ends of its 95% interval, if it has a profile. NaN for a side that is open.
    std::optional<std::array<double, 2>> interval = {};
    std::vector<double> values = {}, errors = {};  ///< If each run has its own.
  };
  /// What was learnt of an unknown function.
  struct Function {
    std::string name;
    std::vector<std::string> arguments;
    /// Evenly spaced over the range that the data visits, or for several arguments some of the
    /// places that it visits.
    Points points;
    /// The errors are NaN if the function trades off against a parameter.
    std::vector<double> values = {}, errors = {};
    std::string expression = {};  ///< Empty unless a few terms describe it.
  };
  /// The steepest slope of one variable's equation in another, over the data.
  struct Link {
    std::string from, to;
    bool is_present = false;
    double strength = 0;                ///< Of one that is absent, the most that the data allows.
    double error = NAN, p_value = NAN;  ///< Of one that is present.
  };
  struct Diffusion {
    std::string expression;
    double value = 0, error = 0;  ///< Its root mean square over the data.
  };

  /// A flaw of the instrument that reads a variable, or a coefficient that changes in time.
  struct Finding {
    std::string variable, what;
    double value = 0, error = 0;
    std::string parameter = {};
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
  bool is_nearly_right = true;  ///< Whether terms that fall short are few, and miss little.
  std::string clock;  ///< The time as a factor of the terms that drift. Empty if there are none.
  std::string frequency;  ///< The weight that is that of a drive, if the system repeats with it.
  std::string memory;     ///< The weight that is the time for which process noise persists, if any.
  /// Each variable's term that has no coefficient: its hidden process noise. Empty if none has one.
  std::vector<std::string> forcing;
  std::optional<Finding> exposure;   ///< Of a system that noise drives.
  std::optional<Finding> tipping;    ///< The time at which a restoring rate would reach zero.
  std::vector<Diffusion> diffusion;  ///< For each variable, if noise drives the system.
  std::vector<Function> functions;
  std::vector<Link> links;
  double log_likelihood = NAN;
  /// The first values that were tried, each with the log likelihood that it led to.
  std::vector<std::pair<Parameters, double>> starts;
  int starts_agreeing = 0;  ///< Those that led here.
  /// Each column's kind of noise with its level, where those were chosen or given.
  std::vector<std::pair<std::string, double>> noise_models;

  std::span<const Weight> with_role(Role role) const {
    const auto own = std::ranges::equal_range(weights, role, {}, &Weight::role);
    return {own.begin(), own.end()};
  }
  std::vector<Finding> instrument() const;
  /// Each is a rate of change, of the coefficient of the term `what`.
  std::vector<Finding> drifting() const;
  double period_of_drive(const Parameters& values) const;
  /// A sum of terms has numbers for its coefficients, with so many digits.
  std::vector<std::string> right_sides(int digits = 17) const;
  /// With numbers for its inner constants.
  std::string in_numbers(const std::string& term, int digits = 17) const;
};

}  // namespace nearflow
