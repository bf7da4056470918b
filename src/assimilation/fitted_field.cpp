#include "assimilation/fitted_field.hpp"

#include <fmt/format.h>

namespace nearflow {
namespace {

/// In standard deviations of the data. Equations that leave this much have explained nothing.
constexpr double kMostNoise = 0.75;
/// Residuals may be correlated by this much, and by so many standard errors more.
constexpr double kHarmlessCorrelation = 0.05, kChance = 4.5;

/// The largest correlation of a column's residuals with those of the next few rows, less chance.
double excess_correlation(const ParametricFit& fit, int variable) {
  constexpr int kLags = 3;
  const Observations& grid = fit.grid();
  const auto residual = [&](std::uint32_t at) {
    return grid.series.points[at][variable] - fit.now.states.points[at][variable];
  };
  double largest = -1;
  for (int lag = 1; lag <= kLags; ++lag) {
    double products = 0;
    double squares = 0;
    double count = 0;
    for (const std::uint32_t at : grid.series.window_starts(lag * grid.substeps)) {
      const double product = residual(at) * residual(at + lag * grid.substeps);
      if (std::isnan(product)) continue;
      products += product;
      squares += std::pow(residual(at), 2);
      ++count;
    }
    // What lies far below the least noise is the rule's own error. The mean of each short run is
    // taken out with its start, which only lowers the correlation.
    squares = std::max(squares, count * std::pow(fit.now.noise.least[variable], 2));
    if (count > 0) largest = std::max(largest, products / squares - kChance / std::sqrt(count));
  }
  return largest;
}

}  // namespace

Equations FittedField::at(const Eigen::VectorXd& weights) const {
  Equations own = found.system;
  for (int k = 0; k < weights.size(); ++k)
    own.parameters[found.weights[k].name] = weights(k) * units(k);
  return own;
}

void FittedField::take_estimates(const std::optional<QuadraticModel>& near) {
  root = near ? near->root() : Eigen::MatrixXd::Constant(units.size(), units.size(), NAN);
  const Eigen::MatrixXd covariance = root * root.transpose();
  const Eigen::VectorXd spreads = covariance.diagonal().cwiseSqrt();
  for (int k = 0; k < spreads.size(); ++k) {
    found.weights[k].value = fit->now.weights(k) * units(k);
    found.weights[k].error = 2 * spreads(k) * units(k);
  }
  found.system = at(fit->now.weights);
  const Eigen::MatrixXd correlations =
      covariance.cwiseQuotient(spreads * spreads.transpose()).eval();
  found.correlations.assign(correlations.data(), correlations.data() + correlations.size());
}

void FittedField::judge(bool is_deterministic, double period) {
  const JointEstimate& now = fit->now;
  const std::vector<std::string>& names = found.system.variables;
  if (!std::isfinite(now.deviance)) {
    found.shortfall = "the fit broke down";
    return;
  }
  std::vector<int> order = Range{0, field->dimension}.indices();
  if (!is_deterministic) {
    const std::vector<double> gains = fit->gains_of_process_noise(*field);
    std::ranges::stable_sort(order, std::greater(), [&](int c) { return now.noise.process[c]; });
    const double least = std::min(kLeastGainOfProcessNoise, std::ranges::max(gains));
    std::vector<std::string> parts;
    for (const int c : order) {
      if (gains[c] < least) continue;
      found.short_equations.push_back(names[c]);
      parts.push_back(
          fmt::format("{} ({:.2g}%)", names[c],
                      100 * now.noise.process[c] *
                          std::sqrt(fit->grid().substeps * (fit->grid().is_map ? 1 : period))));
    }
    found.shortfall = fmt::format(
        "in each {}, a share of a variable's spread is unexplained in the equation{} of {}",
        fit->grid().is_map ? "step" : "time scale", parts.size() > 1 ? "s" : "",
        fmt::join(parts, ", "));
    return;
  }
  for (const int c : order) {
    if (fit->is_hidden(c)) continue;
    const bool is_loud = now.noise.measurement[c] > kMostNoise;
    if (!is_loud && !(excess_correlation(*fit, c) > kHarmlessCorrelation)) continue;
    found.short_equations.push_back(names[c]);
    found.shortfall = is_loud ? fmt::format("nearly all of {} is left as noise", names[c])
                              : fmt::format("what is left of {} is no white noise", names[c]);
  }
}

}  // namespace nearflow
