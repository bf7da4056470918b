#include "assimilation/missed_curves.hpp"

#include <fmt/format.h>

namespace nearflow {
namespace {

/// How many independent kicks the data shows. Where they are small beside the measurement's noise,
/// that is far fewer than its values.
double kicks_seen(const ParametricField& field, const ParametricFit& fit) {
  const LinearisedField local(field, fit.now.weights, fit.grid(), fit.now.states);
  const Likelihood likelihood(local, fit.grid().series, fit.now.states, fit.now.noise);
  const RowMatrix inverse = likelihood.factor.inverse_band();
  double sum = 0;
  for (int i = 0; i < inverse.rows(); ++i)
    sum += inverse(i, likelihood.factor.reach()) * std::pow(fit.now.noise.process[i % field.dimension], 2);
  return sum;
}

}  // namespace

bool misses_a_curve(const TermSearch& search, const SparseFit& model) {
  constexpr int kKnots = 16;
  constexpr double kChance = 4, kHarmlessShare = 0.1;
  const TermLibrary& library = search.library();
  const TermsField own = search.field_of(model);
  const double harmless = kHarmlessShare * kicks_seen(own, model.fit);
  const Eigen::MatrixXd points = in_own_units(model.fit.now.states.points, model.fit.grid().scaling);
  for (int c = 0; c < library.channels; ++c) {
    Eigen::VectorXd sorted = points.col(c);
    std::ranges::sort(sorted);
    std::vector<std::string> hinges;
    for (int knot = 1; knot <= kKnots; ++knot)
      hinges.push_back(fmt::format("abs({}-({}))", library.names[c], sorted(sorted.size() * knot / (kKnots + 1))));
    hinges.erase(std::unique(hinges.begin(), hinges.end()), hinges.end());
    UsedForm line{std::make_shared<Form>(Form(hinges, library.names, {}, {})), {}};
    for (int equation = library.form.derivatives; equation < own.dimension; ++equation) {
      for (int knot = 0; knot < std::ssize(hinges); ++knot) line.terms.push_back({equation, knot, -1});
    }
    line.coefficients.setZero(std::ssize(line.terms));
    SparseFit wide = model;
    wide.forms = with_weights(model.forms, model.fit.now.weights);
    wide.forms.push_back(line);
    const Eigen::VectorXd of_forms = weights_of(wide.forms);
    Eigen::VectorXd& weights = wide.fit.now.weights;
    weights.conservativeResize(std::ssize(model.places) + of_forms.size());
    weights.tail(of_forms.size()) = of_forms;
    const auto near = wide.fit.expand(search.field_of(wide), true);
    const auto added = static_cast<double>(line.terms.size());
    if (getenv("DBG") && near) fmt::print(stderr, "curve {} gain {:.0f} added {} harmless {:.0f}\n", c, (near->design * weights - near->target).squaredNorm(), added, harmless);
    if (near && (near->design * weights - near->target).squaredNorm() >
                    added + kChance * std::sqrt(2 * added) + harmless)
      return true;
  }
  return false;
}

}  // namespace nearflow
