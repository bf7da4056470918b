// Terms that are no monomials, and may have constants inside them, as x/(K + x) has.
#pragma once

#include <memory>

#include <optional>
#include "core/linear_algebra.hpp"
#include "dynamics/equations.hpp"

#include "dynamics/law.hpp"

namespace nearflow {

/// A term of an equation: a variant of a form, times a channel unless `factor` is negative.
struct FormTerm {
  int equation, variant, factor;
  bool operator==(const FormTerm&) const = default;
};

/// Functions that share their constants, such as sin(k x) and cos(k x).
struct Form {
  struct Constant {
    std::string name;
    double least = -INFINITY, most = INFINITY;
  };

  /// One without terms, whose constant adjusts how some channels are seen. `size` is typical of it.
  Form(std::optional<Distortion::Kind> kind, std::vector<int> channels, double size, int among)
      : constants{{"k"}},
        arguments(std::move(channels)),
        rank(among),
        distortion(kind),
        unit(size) {}
  /// Throws SettingError.
  Form(std::vector<std::string> texts, const std::vector<std::string>& channels,
       std::vector<Constant> inner, std::vector<std::vector<double>> first_values);

  /// Its values in the first column. `with_derivatives`, those in each channel and each constant
  /// follow.
  Eigen::MatrixXd evaluate(const FormTerm& term, const Eigen::VectorXd& values,
                           const MatrixView& points, bool with_derivatives) const;
  bool admits(const Eigen::VectorXd& values) const;
  /// Whether its constant is the value of its channels that all terms take for zero.
  bool is_origin() const { return variants.empty() && !distortion; }

  std::vector<std::string> variants;
  std::vector<Constant> constants;
  std::vector<std::vector<double>> starts;
  std::vector<int> arguments;  ///< The channels that it reads.
  /// How many forms are no more complicated. Zero for the user's, which take no factor.
  int rank = 0;
  std::optional<Distortion::Kind> distortion;
  double unit = 0;

 private:
  std::vector<Expression> parsed_;
};

/// A form as some equations have it. The values are those that it was found with.
struct UsedForm {
  std::shared_ptr<const Form> form;
  Eigen::VectorXd constants;
  std::vector<FormTerm> terms = {};
  Eigen::VectorXd coefficients = {};

  /// No sensor is ahead of its signal, and no exposure is shorter than none.
  bool is_physical() const {
    return !form->distortion || form->distortion == Distortion::Kind::kDelay || constants(0) >= 0;
  }
};

inline bool has_distortion(const std::vector<UsedForm>& forms) {
  return !forms.empty() && forms.back().form->distortion;
}
/// Those that have terms. Origins and then distortions come after them.
std::vector<UsedForm> with_terms(std::vector<UsedForm> forms);

/// As weights: the coefficients of all, and then the constants of all.
Eigen::VectorXd weights_of(const std::vector<UsedForm>& forms);
/// With the values that `weights` ends in.
std::vector<UsedForm> with_weights(std::vector<UsedForm> forms, const Eigen::VectorXd& weights);

using Forms = std::vector<std::shared_ptr<const Form>>;

/// Those that a library takes on by itself, as far as they are defined on the points.
Forms usual_forms(const std::vector<std::string>& channels, const std::vector<bool>& is_angle,
                  const Eigen::MatrixXd& points);

/// The names in a user's term that are constants to be fitted. There are none in a term that reads
/// no channel, which is a slip.
std::vector<std::string> free_constants(const std::string& term,
                                        const std::vector<std::string>& channels);

/// One for each group of terms that share constants. Throws SettingError.
Forms users_forms(const std::vector<std::string>& terms, const Parameters& first_values,
                  const std::vector<std::string>& channels, const Eigen::MatrixXd& points);

}  // namespace nearflow
