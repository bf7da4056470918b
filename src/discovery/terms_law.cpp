// Sums of some terms of a library, as a field.
#include "discovery/terms_law.hpp"

#include <fmt/format.h>

#include <set>

#include <ranges>
#include "core/linear_algebra.hpp"
#include "dynamics/mentions.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// A neighbour on a grid, such as u[-1], is one name.
static std::string with_channels_replaced(std::string text,
                                          const std::map<std::string, std::string>& others) {
  const std::vector<Mention> all = mentions(text);
  for (const Mention& own : all | std::views::reverse) {
    const std::size_t end = own.position + own.name.size();
    const std::size_t length =
        text[end] == '[' ? text.find(']', end) + 1 - own.position : own.name.size();
    if (const auto other = others.find(text.substr(own.position, length));
        other != others.end() && own.arguments.empty())
      text.replace(own.position, length, other->second);
  }
  return text;
}

TermsLaw::TermsLaw(const TermLibrary& library, int equations, std::vector<Place> places,
                   std::vector<UsedForm> forms)
    : derivatives_(library.form.derivatives),
      places_(std::move(places)),
      forms_(std::move(forms)),
      centre_(library.form.centre) {
  dimension = equations;
  variables =
      library.form.recent > 0 || library.geometry().size() == 0 ? library.channels : equations;
  cost = 8.0 * static_cast<double>(places_.size());
  std::map<int, int> index;
  for (const Place& place : places_) {
    if (index.emplace(place.term, terms_.size()).second) terms_.push_back(library[place.term]);
  }
  const Eigen::Index size = std::ssize(places_) + weights_of(forms_).size();
  basis.setZero(size, size);
  std::vector<double> sizes = library.form.sizes;
  sizes.resize(equations, 1);
  // An equation's directions are its terms, made orthonormal on the data.
  for (int equation = 0, first = 0; equation < equations; ++equation) {
    std::vector<int> own;
    for (const Place& place : places_) {
      if (place.equation == equation) own.push_back(place.term);
    }
    const auto count = static_cast<int>(own.size());
    if (count == 0) continue;
    const MatrixXd root =
        (library.geometry().size() == 0 ? MatrixXd::Identity(count, count).eval()
                                        : triangular_factor(library.geometry()(Eigen::all, own))) /
        sizes[equation];
    const MatrixXd inverse = inverse_of_upper(root);
    basis.block(first, first, count, count) = root;
    for (int k = 0; k < count; ++k) {
      sensitivities.push_back({equation, first + k, {}});
      for (int j = 0; j <= k; ++j) {
        if (inverse(j, k) != 0)
          sensitivities.back().features.emplace_back(index[own[j]], inverse(j, k));
      }
    }
    first += count;
  }
  for (Place& place : places_) place.term = index[place.term];
  add_directions_of_forms(sizes);
}

/// Each weight is a direction, in units of its first value. Each term has a feature for its
/// coefficient, and one for each of its constants.
void TermsLaw::add_directions_of_forms(const std::vector<double>& sizes) {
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
    const Form& form = *used.form;
    if (form.unit > 0) basis(constant, constant) = 1 / form.unit;
    if (form.distortion) distortions.push_back({*form.distortion, form.arguments[0], constant});
    for (int equation = 0; equation < dimension && form.is_origin(); ++equation)
      add(equation, constant);
    for (const int c : form.is_origin() ? form.arguments : std::vector<int>()) {
      origins_.resize(centre_.size(), -1);
      origins_[c] = constant;
    }
    for (const FormTerm& term : used.terms) {
      if (first(coefficient - std::ssize(places_)) == 0)
        basis(coefficient, coefficient) = 1 / sizes[term.equation];
      add(term.equation, coefficient++);
      for (int k = 0; k < used.constants.size(); ++k) add(term.equation, constant + k);
    }
    constant += static_cast<int>(used.constants.size());
  }
}

bool TermsLaw::reads(const VectorXd& weights, int feature) const {
  for (int k = 0; k < std::ssize(places_); ++k) {
    if (weights(k) != 0 && std::ranges::count(terms_[places_[k].term].channels(), feature) > 0)
      return true;
  }
  return !with_terms(forms_).empty();
}

void TermsLaw::centred(const VectorXd& weights, const MatrixView& points, const auto& use) const {
  if (centre_.empty()) return use(points);
  MatrixXd own = points;
  for (int c = 0; c < std::ssize(centre_); ++c)
    own.col(c).array() -= origins_.empty() || origins_[c] < 0 ? centre_[c] : weights(origins_[c]);
  use(own);
}

MatrixXd TermsLaw::regressors(const VectorXd& weights, const MatrixView& raw) const {
  MatrixXd all;
  centred(weights, raw, [&](const MatrixView& points) {
    all = values_of(terms_, points);
    Eigen::Index at = all.cols();
    all.conservativeResize(Eigen::NoChange, features_);
    MatrixXd jacobians =
        MatrixXd::Zero(points.rows(), origins_.empty() ? 0 : dimension * points.cols());
    if (!origins_.empty()) {
      MatrixXd values = MatrixXd::Zero(points.rows(), dimension);
      add_terms(weights, points, values, jacobians);
    }
    for (const UsedForm& used : with_weights(forms_, weights)) {
      for (int equation = 0; equation < dimension && used.form->is_origin(); ++equation, ++at) {
        all.col(at).setZero();
        for (const int c : used.form->arguments)
          all.col(at) -= jacobians.col(equation * points.cols() + c);
      }
      const Eigen::Index count = used.constants.size();
      for (int k = 0; k < used.coefficients.size(); ++k, at += 1 + count) {
        const MatrixXd own = used.form->evaluate(used.terms[k], used.constants, points, count > 0);
        all.col(at) = own.col(0);
        all.middleCols(at + 1, count) = used.coefficients(k) * own.rightCols(count);
      }
    }
  });
  return all;
}

void TermsLaw::add_to(const VectorXd& weights, const MatrixView& points, Block values,
                      Block jacobians) const {
  const Eigen::Index width = jacobians.cols() / dimension;
  for (int c = 0; c < derivatives_; ++c) {
    values.col(c) += points.col(c + 1);
    if (width > 0) jacobians.col(c * width + c + 1).array() += 1;
  }
  centred(weights, points,
          [&](const MatrixView& own) { add_terms(weights, own, values, jacobians); });
}

void TermsLaw::add_terms(const VectorXd& weights, const MatrixView& points, Block values,
                         Block jacobians) const {
  const Eigen::Index width = jacobians.cols() / dimension;
  for (int k = 0; k < std::ssize(places_); ++k) {
    const auto [equation, term] = places_[k];
    if (weights(k) != 0)
      terms_[term].add_to(weights(k), points, values.col(equation).data(),
                          jacobians.middleCols(equation * width, width));
  }
  if (forms_.empty()) return;
  for (const UsedForm& used : with_weights(forms_, weights)) {
    for (int k = 0; k < used.coefficients.size(); ++k) {
      const FormTerm& term = used.terms[k];
      const MatrixXd own =
          used.coefficients(k) * used.form->evaluate(term, used.constants, points, width > 0);
      values.col(term.equation) += own.col(0);
      jacobians.middleCols(term.equation * width, width) += own.middleCols(1, width);
    }
  }
}

std::string measured_from(const std::string& name, double origin) {
  return origin == 0 ? name : fmt::format("({}{:+})", name, -origin);
}

FoundEquations written_out(Equations system, int first, const TermLibrary& library,
                           const std::vector<Place>& places, const std::vector<UsedForm>& forms) {
  std::vector<std::pair<int, std::string>> terms;
  terms.reserve(places.size());
  for (const Place& place : places) terms.emplace_back(place.equation, library[place.term].name);
  std::vector<FoundEquations::Weight> inner;
  const std::string of_constants = system.free_prefix('k');
  std::map<std::string, std::string> shifted;
  for (int c = 0; c < std::ssize(library.form.centre); ++c)
    shifted[library.names[c]] = measured_from(library.names[c], library.form.centre[c]);
  for (const UsedForm& used : forms) {
    std::map<std::string, std::string> names;
    for (const Form::Constant& own : used.form->constants) {
      const std::string& name = names[own.name] =
          used.form->rank == 0 ? own.name : fmt::format("{}{}", of_constants, inner.size() + 1);
      inner.push_back({.name = name, .role = FoundEquations::Role::kInner});
      system.parameters[name] = 0;
      if (const auto kind = used.form->distortion) {
        inner.back().role = FoundEquations::Role::kOfInstrument;
        inner.back().variable = library.names[used.form->arguments[0]];
        inner.back().term = Distortion::kNames[static_cast<int>(*kind)];
      }
      for (const int c : used.form->is_origin() ? used.form->arguments : std::vector<int>())
        shifted[library.names[c]] = fmt::format("({}-{})", library.names[c], name);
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
  for (auto& [equation, term] : terms) {
    term = with_channels_replaced(term, shifted);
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
