// The terms that equations may be made of.
#pragma once

#include <string>

#include "assimilation/forms.hpp"
#include "assimilation/found_equations.hpp"
#include "assimilation/parametric_field.hpp"

namespace nearflow {

inline constexpr int kMostTerms = 1000;

/// What equations are beside sums of terms.
struct TermsForm {
  /// The first so many equations only say that each variable's derivative is the next variable.
  int derivatives = 0;
  /// If it is positive, the names are the numbers of a map's window, and only the last so many of
  /// them enter products.
  int recent = 0;
};

class TermLibrary {
 public:
  /// Throws SettingError for a term that cannot be read, or for too many of them.
  static void check(const std::vector<std::string>& names, const LibrarySpec& spec, int rows);

  /// The names are those of the variables and then the inputs, and `points` are typical of the
  /// data. A term that is a sum of earlier ones there is left out. Throws SettingError.
  TermLibrary(std::vector<std::string> of_channels, const LibrarySpec& spec,
              const Eigen::MatrixXd& points, TermsForm of_equations = {});

  const TermsForm form;
  const std::vector<std::string> names;
  const int channels;
  std::vector<bool> is_angle;  ///< For each channel.
  Forms forms;                 ///< What equations may have beside the terms.

  /// The terms that the user has allowed come first. Monomials of higher degree follow, which only
  /// serve to find out whether those are enough.
  int allowed() const { return allowed_; }
  int size() const { return static_cast<int>(terms_.size()); }
  const std::string& name(int term) const { return terms_[term].name; }
  /// Each channel that it reads, twice unless it is linear in it.
  std::vector<int> channels_of(int term) const;
  /// The simplest terms by which a channel could enter the equation of another.
  std::vector<int> couplings(int from, int to) const;
  /// How many terms are no more complicated than this one.
  int rank(int term) const { return terms_[term].rank; }
  /// Whether it is all but a multiple of a simpler term, as x z is of x where z is far from zero.
  bool mimics_simpler(int term) const;
  /// The user's terms that were left out.
  const std::vector<std::string>& redundant() const { return redundant_; }
  /// Its columns have the lengths and the angles that the terms have on the data.
  const Eigen::MatrixXd& geometry() const { return geometry_; }

  /// A column for each of `terms`.
  Eigen::MatrixXd values(const std::vector<int>& terms, const Eigen::MatrixXd& points) const;
  /// Adds `factor` times a term to an equation's values, and to its slopes if there are any.
  void add_to(int term, double factor, int equation, const Eigen::MatrixXd& points,
              ParametricField::Values& sums) const;

 private:
  struct Term {
    std::string name;
    std::vector<int> factors;  ///< A monomial's channels, each as often as its power.
    Expression expression;     ///< Empty for a monomial.
    int rank = 0;
  };
  void add_monomials(int degree);
  void keep_independent(const Eigen::MatrixXd& points);

  std::vector<Term> terms_;
  int allowed_ = 0;
  std::vector<std::string> redundant_;
  Eigen::MatrixXd geometry_;
};

/// A term of an equation.
struct Place {
  int equation, term;
  auto operator<=>(const Place&) const = default;
};

}  // namespace nearflow
