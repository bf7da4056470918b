#include "assimilation/terms_field.hpp"

#include <fmt/format.h>

#include <set>

#include "core/linear_algebra.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

TermsField::TermsField(const TermLibrary& library, int equations, std::vector<Place> places,
                       std::vector<UsedForm> forms)
    : library_(&library), places_(std::move(places)), forms_(std::move(forms)) {
  dimension = equations;
  if (library.form.recent > 0) window = library.channels;
  std::set<int> used;
  for (const Place& place : places_) used.insert(place.term);
  terms_.assign(used.begin(), used.end());
  const Eigen::Index size = std::ssize(places_) + weights_of(forms_).size();
  basis.setZero(size, size);
  // An equation's directions are its terms, made orthonormal on the data.
  for (int equation = 0, first = 0; equation < equations; ++equation) {
    std::vector<int> own;
    for (const Place& place : places_) {
      if (place.equation == equation) own.push_back(place.term);
    }
    const auto count = static_cast<int>(own.size());
    if (count == 0) continue;
    const MatrixXd root = triangular_factor(library.geometry()(Eigen::all, own));
    const MatrixXd inverse = inverse_of_upper(root);
    basis.block(first, first, count, count) = root;
    for (int k = 0; k < count; ++k) {
      sensitivities.push_back({equation, first + k, {}});
      for (int j = 0; j <= k; ++j)
        sensitivities.back().features.emplace_back(
            std::ranges::lower_bound(terms_, own[j]) - terms_.begin(), inverse(j, k));
    }
    first += count;
  }
  add_directions_of_forms();
}

/// Each weight is a direction, in units of its first value. Each term has a feature for its
/// coefficient, and one for each of its constants.
void TermsField::add_directions_of_forms() {
  const VectorXd first = weights_of(forms_).cwiseAbs();
  basis.diagonal().tail(first.size()) = (first.array() > 0).select(first.cwiseInverse(), 1);
  features_ = static_cast<int>(terms_.size());
  const auto add = [&](int equation, int direction) {
    sensitivities.push_back(
        {equation, direction, {{features_++, 1 / basis(direction, direction)}}});
  };
  auto coefficient = static_cast<int>(places_.size());
  int constant = coefficient;
  for (const UsedForm& used : forms_) constant += static_cast<int>(used.terms.size());
  for (const UsedForm& used : forms_) {
    for (const FormTerm& term : used.terms) {
      add(term.equation, coefficient++);
      for (int k = 0; k < used.constants.size(); ++k) add(term.equation, constant + k);
    }
    constant += static_cast<int>(used.constants.size());
  }
}

MatrixXd TermsField::features(const VectorXd& weights, const MatrixXd& points) const {
  MatrixXd all = library_->values(terms_, points);
  Eigen::Index at = all.cols();
  all.conservativeResize(Eigen::NoChange, features_);
  for (const UsedForm& used : with_weights(forms_, weights)) {
    const Eigen::Index count = used.constants.size();
    for (int k = 0; k < used.coefficients.size(); ++k, at += 1 + count) {
      const MatrixXd own = used.form->evaluate(used.terms[k], used.constants, points, count > 0);
      all.col(at) = own.col(0);
      all.middleCols(at + 1, count) = used.coefficients(k) * own.rightCols(count);
    }
  }
  return all;
}

ParametricField::Values TermsField::sums(const VectorXd& weights, const MatrixXd& points,
                                         int slopes) const {
  Values all{MatrixXd::Zero(points.rows(), dimension),
             MatrixXd::Zero(points.rows(), dimension * slopes)};
  for (int c = 0; c < library_->form.derivatives; ++c) {
    all.values.col(c) = points.col(c + 1);
    if (slopes > 0) all.jacobians.col(c * slopes + c + 1).setOnes();
  }
  for (int k = 0; k < std::ssize(places_); ++k) {
    if (weights(k) != 0)
      library_->add_to(places_[k].term, weights(k), places_[k].equation, points, all);
  }
  if (forms_.empty()) return all;
  for (const UsedForm& used : with_weights(forms_, weights)) {
    for (int k = 0; k < used.coefficients.size(); ++k) {
      const FormTerm& term = used.terms[k];
      const MatrixXd own =
          used.coefficients(k) * used.form->evaluate(term, used.constants, points, slopes > 0);
      all.values.col(term.equation) += own.col(0);
      all.jacobians.middleCols(term.equation * slopes, slopes) += own.middleCols(1, slopes);
    }
  }
  return all;
}

FoundEquations written_out(Equations system, int first, const TermLibrary& library,
                           const std::vector<Place>& places, const std::vector<UsedForm>& forms) {
  std::vector<std::pair<int, std::string>> terms;
  terms.reserve(places.size());
  for (const Place& place : places) terms.emplace_back(place.equation, library.name(place.term));
  std::vector<FoundEquations::Weight> inner;
  const std::string of_constants = system.free_prefix('k');
  for (const UsedForm& used : forms) {
    std::map<std::string, std::string> names;
    for (const Form::Constant& own : used.form->constants) {
      const std::string& name = names[own.name] =
          used.form->rank == 0 ? own.name : fmt::format("{}{}", of_constants, inner.size() + 1);
      inner.push_back({.name = name, .role = FoundEquations::Role::kInner});
      system.parameters[name] = 0;
    }
    for (const FormTerm& term : used.terms) {
      const std::string text = renamed(used.form->variants[term.variant], names);
      terms.emplace_back(term.equation,
                         term.factor < 0 ? text : library.names[term.factor] + as_factor(text));
    }
  }
  FoundEquations found;
  found.is_sum_of_terms = true;
  const std::string prefix = system.free_prefix('c');
  for (const auto& [equation, term] : terms) {
    const std::string name = fmt::format("{}{}", prefix, found.weights.size() + 1);
    std::string& side = system.equations[first + equation];
    side += fmt::format("{}{}{}", side.empty() ? "" : " + ", name, as_factor(term));
    found.weights.push_back({name, 0, 0, system.variables[first + equation], term});
  }
  found.weights.insert(found.weights.end(), inner.begin(), inner.end());
  std::ranges::replace(system.equations, std::string(), std::string("0"));
  found.system = std::move(system);
  return found;
}

}  // namespace nearflow
