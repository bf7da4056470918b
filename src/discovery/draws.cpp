// Draws of fitted weights from Laplace's approximation to their posterior.
#include "discovery/draws.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// The posterior is normal in the field's values rather than in the weights, which lie in a curved
/// valley where a term has constants inside it. So the coefficients are fitted again, to the values
/// that the shift gives to first order.
VectorXd along_valley(const FittedField& fitted, const VectorXd& shift) {
  const VectorXd& centre = fitted.fit->now.weights;
  VectorXd draw = centre + shift;
  if (fitted.found.with_role(FoundEquations::Role::kInner).empty()) return draw;
  const Points& states = fitted.fit->now.states.points;
  const MatrixXd points =
      in_own_units(states.every(divide_up<std::size_t>(states.size(), kTypicalStates)),
                   fitted.fit->grid().scaling);
  const auto at = [&](const VectorXd& weights) {
    return VectorXd(fitted.field->values(weights, points).reshaped());
  };
  const VectorXd middle = at(centre);
  const VectorXd here = at(draw);
  MatrixXd terms(here.size(), std::ssize(fitted.found.with_role(FoundEquations::Role::kPlain)));
  for (int k = 0; k < terms.cols(); ++k)
    terms.col(k) = at(draw + centre(k) * VectorXd::Unit(draw.size(), k)) - here;
  const VectorXd shares = least_squares(
      terms, middle + (at(centre + kFiniteStep * shift) - middle) / kFiniteStep - here);
  // A constant that has left its function's domain is no draw at all.
  if (!shares.allFinite()) return centre;
  draw.head(shares.size()) += shares.cwiseProduct(centre.head(shares.size()));
  return draw;
}

}  // namespace

std::vector<VectorXd> draws_of(const FittedField& fitted, int count, std::uint32_t seed) {
  Random random(seed, Purpose::kResampling);
  std::vector<VectorXd> draws;
  while (std::ssize(draws) < count) {
    const VectorXd shift = fitted.root * VectorXd::NullaryExpr(fitted.root.cols(), [&] {
                                           return random.normal();
                                         }).eval();
    draws.insert(draws.end(), {along_valley(fitted, shift), along_valley(fitted, -shift)});
  }
  return draws;
}

}  // namespace nearflow
