// Whether what equations take for process noise is a sharp function of one variable.
#include "discovery/missed_curves.hpp"

#include <fmt/format.h>

#include "dynamics/expression_law.hpp"
#include "estimation/likelihood.hpp"

namespace nearflow {
namespace {

/// How many independent increments of process noise the data shows. Where they are small beside the
/// measurement's noise, that is far fewer than its values.
double increments_seen(const Law& field, const ParametricFit& fit) {
  const LinearisedField local(field, fit.now.weights, fit.grid(), fit.now.states);
  const Likelihood likelihood(local, fit.grid().series, fit.now.states, fit.now.noise);
  const RowMatrix inverse = likelihood.factor.inverse_band();
  double sum = 0;
  for (int i = 0; i < inverse.rows(); ++i) {
    const double scale = local.process_scale.size() > 0 ? local.process_scale(i) : 1;
    sum += inverse(i, likelihood.factor.bandwidth()) *
           std::pow(scale * fit.now.noise.process[i % field.dimension], 2);
  }
  return sum;
}

}  // namespace

bool misses_a_curve(const FittedField& fitted) {
  constexpr double kLeastKnots = 4, kMostKnots = 16;
  // Smoothed states bend a straight drift by a little, most of all at an edge of their range.
  constexpr double kHarmlessShare = 0.3;
  const double harmless = kHarmlessShare * increments_seen(*fitted.field, *fitted.fit);
  const Eigen::MatrixXd points =
      in_own_units(fitted.fit->now.states.points, fitted.fit->grid().scaling);
  const std::string prefix = fitted.found.system.free_prefix('h');
  const std::vector<std::string> names = fitted.found.system.coordinates();
  for (int c = 0; c < fitted.found.system.cycles().own(static_cast<int>(points.cols())); ++c) {
    Eigen::VectorXd sorted = points.col(c);
    std::ranges::sort(sorted);
    // Knots that are closer than the noise would find bends in the states' own errors.
    const std::vector<double>& noise = fitted.fit->now.noise.measurement;
    const auto knots = static_cast<int>(
        std::clamp(c < std::ssize(noise) ? 1.5 / noise[c] : kMostKnots, kLeastKnots, kMostKnots));
    Equations wide = fitted.found.system;
    std::vector<std::string> free;
    free.reserve(fitted.found.weights.size());
    for (const auto& weight : fitted.found.weights) free.push_back(weight.name);
    for (std::string& side : wide.equations) {
      for (int knot = 1; knot <= knots; ++knot)
        side += fmt::format("+{}*abs({}-({:.6g}))",
                            free.emplace_back(fmt::format("{}{}", prefix, free.size())), names[c],
                            sorted(sorted.size() * knot / (knots + 1)));
      if (side.size() > kMaxExpressionLength) return false;
    }
    const int added = knots * fitted.field->dimension;
    ParametricFit fit = *fitted.fit;
    fit.now.weights.conservativeResizeLike(Eigen::VectorXd::Zero(std::ssize(free)));
    const auto near = fit.expand(ExpressionLaw(wide.parse(free), static_cast<int>(points.cols()),
                                               Eigen::VectorXd::Ones(std::ssize(free))),
                                 true);
    // The design is triangular, so its last rows hold what the present weights cannot do.
    if (near &&
        near->target.tail(added).squaredNorm() > added + kChance * std::sqrt(2 * added) + harmless)
      return true;
  }
  return false;
}

}  // namespace nearflow
