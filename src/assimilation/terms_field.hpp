// Sums of some terms of a library, as a field.
#pragma once

#include "assimilation/term_library.hpp"

namespace nearflow {

/// Its weights are the coefficients at some places, and then those of weights_of(forms).
class TermsField : public ParametricField {
 public:
  /// The places are sorted, and the library must outlive it.
  TermsField(const TermLibrary& library, int equations, std::vector<Place> places,
             std::vector<UsedForm> forms = {});

  const std::vector<Place>& places() const { return places_; }
  Values evaluate(const Eigen::VectorXd& weights, const Eigen::MatrixXd& points) const override {
    return sums(weights, points, variables());
  }
  Eigen::MatrixXd values(const Eigen::VectorXd& weights,
                         const Eigen::MatrixXd& points) const override {
    return sums(weights, points, 0).values;
  }
  Eigen::MatrixXd features(const Eigen::VectorXd& weights,
                           const Eigen::MatrixXd& points) const override;

 private:
  void add_directions_of_forms();
  Values sums(const Eigen::VectorXd& weights, const Eigen::MatrixXd& points, int slopes) const;

  const TermLibrary* library_;
  std::vector<Place> places_;
  std::vector<UsedForm> forms_;
  std::vector<int> terms_;  ///< Those that any equation has.
  int features_ = 0;
};

/// The equations of `system` with a parameter for each weight of such a field, from equation
/// `first` on. Those that have no term are left as they are.
FoundEquations written_out(Equations system, int first, const TermLibrary& library,
                           const std::vector<Place>& places, const std::vector<UsedForm>& forms);

}  // namespace nearflow
