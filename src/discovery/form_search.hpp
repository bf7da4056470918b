// Sums of terms and forms for a least-squares problem. It is cheap, since the states stay where
// they are, so it can try every form and leave only the best to the estimator.
#pragma once

#include <functional>

#include <atomic>
#include "core/executor.hpp"
#include "discovery/term_library.hpp"

namespace nearflow {

/// The deviance is the squared distance from `target` to the columns of the equations' right sides.
struct Regression {
  Eigen::MatrixXd points;
  Eigen::VectorXd target;
  /// For some functions in one equation, from their values at the points.
  std::function<Eigen::MatrixXd(const Eigen::MatrixXd& values, int equation)> columns;
};

struct SumOfTerms {
  std::vector<Place> places;
  std::vector<UsedForm> forms;
  Eigen::VectorXd weights = {};  ///< As a TermsLaw has them.
  double cost = INFINITY;        ///< The deviance and the penalties.
};

/// Any origin saves one term, so the user's zero gives way only to one that saves more.
inline constexpr double kTermsForOrigin = 1.6;

/// In -2 log of the evidence: Schwarz's penalty of each weight, and that of picking each term among
/// all that are as simple.
struct Penalties {
  double of_place(const Place& place) const;
  double of_term(const Form& form, const FormTerm& term) const;
  double of_form(const Form& form) const;
  double of_origin() const;
  double of_all(const std::vector<Place>& places, const std::vector<UsedForm>& forms) const;

  const TermLibrary& library;
  int equations, values;
};

class FormSearch {
 public:
  /// Only the sorted places that are `open` may be taken. `scope` has a row for each equation,
  /// which says what channels its forms may read. It tries no further forms once it `is_spent`. The
  /// regression must outlive it.
  FormSearch(const Regression& regression, const Penalties& penalties, std::vector<Place> open,
             std::vector<std::vector<bool>> scope, std::function<bool(double work)> is_spent = {});

  /// With the best values for its constants, and the best terms beside them.
  SumOfTerms polish(const SumOfTerms& present) const;
  /// For each of `forms` that is of any use, the best sum that has it. The best come first.
  std::vector<SumOfTerms> extend(const SumOfTerms& present, const Forms& forms,
                                 const Executor& executor) const;
  /// So far, roughly in multiply-adds.
  double work() const { return static_cast<double>(work_); }

 private:
  std::vector<FormTerm> terms_of(const Form& form) const;
  Eigen::MatrixXd columns_of(const UsedForm& used, const std::vector<FormTerm>& terms) const;
  /// The change of the sum's column with each constant.
  Eigen::MatrixXd derivatives_in_constants(const UsedForm& used) const;
  /// The forms from `first` on may take any of their terms. Those without any yet are favoured.
  SumOfTerms select(SumOfTerms sum, std::size_t first, bool is_thorough) const;
  /// Fits the constants, with the coefficients projected out.
  SumOfTerms refine(SumOfTerms sum) const;
  SumOfTerms alternate(SumOfTerms sum, std::size_t first, bool is_thorough) const;
  std::vector<int> indices_of(const std::vector<Place>& places) const;

  const Regression& regression_;
  const Penalties penalties_;
  const std::vector<Place> open_;
  const std::vector<std::vector<bool>> scope_;
  const std::function<bool(double)> is_spent_;
  /// The columns of the open places are frame_ * factor_.
  Eigen::MatrixXd frame_, factor_;
  mutable std::atomic<std::int64_t> work_ = 0;
};

}  // namespace nearflow
