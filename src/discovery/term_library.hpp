// The terms that equations may be made of.
#pragma once

#include <string>

#include "discovery/forms.hpp"
#include "discovery/found_equations.hpp"
#include "discovery/term.hpp"

namespace nearflow {

inline constexpr int kMostTerms = 1000;

/// What equations are beside sums of terms.
struct TermsForm {
  /// The first so many equations only say that each variable's derivative is the next variable.
  int derivatives = 0;
  /// If it is positive, the names are the numbers of a map's window, and only the last so many of
  /// them enter products.
  int recent = 0;
  /// Whether the last channel is the time, which only the further terms read.
  bool has_time = false;
  /// For each channel, the value that its terms take for zero. Empty if all are the user's.
  std::vector<double> centre = {};
  /// A typical size of each equation's value. Empty if all are one.
  std::vector<double> sizes = {};
};

class TermLibrary {
 public:
  /// Throws SettingError for a term that cannot be read, or for too many of them.
  static void check(const std::vector<std::string>& names, const LibrarySpec& spec, int rows);

  /// The names are those of the variables and then the inputs, and `points` are typical of the
  /// data. A term that is a sum of earlier ones there is left out. Throws SettingError.
  TermLibrary(std::vector<std::string> of_channels, const LibrarySpec& spec, Eigen::MatrixXd points,
              TermsForm of_equations = {});

  /// Of these terms as they are, with no geometry.
  TermLibrary(std::vector<std::string> of_channels, std::vector<Term> own,
              TermsForm of_equations = {})
      : form(std::move(of_equations)),
        names(std::move(of_channels)),
        channels(static_cast<int>(names.size())),
        terms_(std::move(own)),
        allowed_(size()) {}

  const TermsForm form;
  const std::vector<std::string> names;
  const int channels;
  std::vector<bool> is_angle;  ///< For each channel.
  Forms forms;                 ///< What equations may have beside the terms.

  /// The terms that the user has allowed come first. Monomials of higher degree follow, which only
  /// serve to find out whether those are enough.
  int allowed() const { return allowed_; }
  int size() const { return static_cast<int>(terms_.size()); }
  const Term& operator[](int term) const { return terms_[term]; }
  /// Negative if there is no such term.
  int place_of(const std::string& term) const;
  /// As the terms see them.
  Eigen::MatrixXd centred(Eigen::MatrixXd points) const;
  /// The simplest terms by which a channel could enter the equation of another.
  std::vector<int> couplings(int from, int to) const;

  /// Whether it is all but a multiple of a simpler term, as x z is of x where z is far from zero.
  bool mimics_simpler(int term) const;
  /// The user's terms that were left out.
  const std::vector<std::string>& redundant() const { return redundant_; }
  /// Its columns have the lengths and the angles that the terms have on the data.
  const Eigen::MatrixXd& geometry() const { return geometry_; }

 private:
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
