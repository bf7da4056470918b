// Fitted equations with their errors, and whether they explain the data.
#include "discovery/fitted_field.hpp"

#include <fmt/format.h>

#include "estimation/following.hpp"

namespace nearflow {
namespace {

/// In standard deviations of the data. Equations that leave this much have explained nothing.
constexpr double kMostNoise = 0.75;

}  // namespace

void set_estimates(FoundEquations& found, const Eigen::VectorXd& values,
                   const Eigen::MatrixXd& root) {
  const Eigen::MatrixXd covariance = root * root.transpose();
  const Eigen::VectorXd spreads = covariance.diagonal().cwiseSqrt();
  for (int k = 0; k < spreads.size(); ++k) {
    FoundEquations::Weight& weight = found.weights[k];
    found.system.parameters[weight.name] = weight.value = values(k);
    weight.error = 2 * spreads(k);
  }
  if (!found.frequency.empty())
    found.system.drive_period = found.period_of_drive(found.system.parameters);
  const Eigen::MatrixXd shares = covariance.cwiseQuotient(spreads * spreads.transpose());
  found.correlations.assign(shares.data(), shares.data() + shares.size());
}

Equations FittedField::at(const Eigen::VectorXd& weights) const {
  Equations own = found.system;
  for (int k = 0; k < weights.size(); ++k)
    own.parameters[found.weights[k].name] = weights(k) * units(k);
  if (!found.frequency.empty()) own.drive_period = found.period_of_drive(own.parameters);
  return own;
}

void FittedField::take_estimates(const std::optional<QuadraticModel>& near) {
  root = near ? near->root() : Eigen::MatrixXd::Constant(units.size(), units.size(), NAN);
  // Few values leave the noise itself in doubt: this is Student's 97.7% point over the normal one.
  const double freedom = std::max(2.0, fit->values() - static_cast<double>(units.size()));
  root *= 1 + 1.25 / freedom + 1.5 / (freedom * freedom);
  set_estimates(found, fit->now.weights.cwiseProduct(units), units.asDiagonal() * root);
}

void FittedField::judge(bool is_deterministic, double period) {
  const JointEstimate& now = fit->now;
  // Those of a window's last sample.
  const auto names = std::span(found.system.variables).last(field->dimension);
  if (!std::isfinite(now.deviance)) {
    found.shortfall = "the fit broke down";
    found.is_nearly_right = false;
    return;
  }
  std::vector<int> order = Range{0, field->dimension}.indices();
  if (!is_deterministic) {
    const std::vector<double> gains = ParametricFit(*fit).gains_of_process_noise(*field);
    std::ranges::stable_sort(order, std::greater(), [&](int c) { return now.noise.process[c]; });
    const double least = std::min(kLeastGainOfProcessNoise, std::ranges::max(gains));
    std::vector<std::string> parts;
    for (const int c : order) {
      if (gains[c] < least) continue;
      found.short_equations.push_back(names[c]);
      const double share = now.noise.process[c] *
                           std::sqrt(fit->grid().substeps * (fit->grid().is_map ? 1 : period));
      found.is_nearly_right &= share < kMostMissedOfApproximation;
      parts.push_back(
          fmt::format("{} ({:.{}f}%)", names[c], 100 * share,
                      std::clamp(-static_cast<int>(std::floor(std::log10(10 * share))), 0, 9)));
    }
    found.shortfall = fmt::format(
        "in each {}, a share of a variable's spread is unexplained in the equation{} of {}",
        fit->grid().is_map ? "step" : "time scale", parts.size() > 1 ? "s" : "",
        fmt::join(parts, ", "));
    return;
  }
  JointEstimate shown = now;
  shown.states = fit->readings(*field);
  for (const int c : order) {
    if (fit->is_hidden(c)) continue;
    const bool is_loud = now.noise.measurement[c] > kMostNoise;
    if (!is_loud && !(excess_correlation(fit->grid().series, shown, c, fit->grid().substeps) > 0))
      continue;
    found.short_equations.push_back(names[c]);
    found.is_nearly_right &= !is_loud;
    found.shortfall = is_loud ? fmt::format("nearly all of {} is left as noise", names[c])
                              : fmt::format("what is left of {} is no white noise", names[c]);
  }
}

}  // namespace nearflow
