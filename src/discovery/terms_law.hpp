// Sums of some terms of a library, as a field.
#pragma once

#include "discovery/term_library.hpp"

namespace nearflow {

/// Its weights are the coefficients at some places, and then those of weights_of(forms).
class TermsLaw : public Law {
 public:
  /// The places are sorted.
  TermsLaw(const TermLibrary& library, int equations, std::vector<Place> places,
           std::vector<UsedForm> forms = {});

  void add_to(const Eigen::VectorXd& weights, const MatrixView& points, Block values,
              Block jacobians) const override;
  Eigen::MatrixXd regressors(const Eigen::VectorXd& weights,
                             const MatrixView& points) const override;
  bool reads(const Eigen::VectorXd& weights, int feature) const override;

 private:
  void add_directions_of_forms(const std::vector<double>& sizes);
  /// Calls use(points), as the terms see them.
  void centred(const Eigen::VectorXd& weights, const MatrixView& points, const auto& use) const;
  void add_terms(const Eigen::VectorXd& weights, const MatrixView& points, Block values,
                 Block jacobians) const;

  int derivatives_;            ///< As in TermsForm.
  std::vector<Place> places_;  ///< Among its own terms.
  std::vector<UsedForm> forms_;
  std::vector<Term> terms_;  ///< Those that any equation has.
  int features_ = 0;
  std::vector<double> centre_;  ///< As in TermsForm.
  std::vector<int> origins_;    ///< The weight that takes its place, where one does.
};

/// The equations of `system` with a parameter for each weight of such a field, from equation
/// `first` on. Those that have no term are left as they are.
FoundEquations written_out(Equations system, int first, const TermLibrary& library,
                           const std::vector<Place>& places, const std::vector<UsedForm>& forms);

/// As a factor: the name less a number, or alone if that is zero.
std::string measured_from(const std::string& name, double origin);

}  // namespace nearflow
