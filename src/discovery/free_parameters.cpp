// The parameters of given equations as a field's weights, and the steps that estimate them.
#include "discovery/free_parameters.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "dynamics/expression_law.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kMostParameters = 200;
/// A parameter that is loose may just be small, unless it is this strongly tied to others, or has
/// next to no effect.
constexpr double kTied = 0.95, kNoEffect = 100;

}  // namespace

FreeParameters::FreeParameters(const SystemSettings& system, bool with_diffusion) {
  found.system = system;
  if (!with_diffusion) found.system.diffusion = {}, found.system.diffusion_correlation = {};
  const auto channels = static_cast<int>(system.coordinates().size());
  const auto is_in = [&](const std::vector<Expression>& sides) {
    return std::ranges::any_of(sides, [&](const Expression& side) {
      return std::ranges::count(variables_of(side), channels) > 0;
    });
  };
  std::vector<std::string> names;
  std::vector<double> first;
  for (const auto& [name, value] : system.parameters) {
    if (std::ranges::count(system.fixed, name) > 0 ||
        (!with_diffusion && is_in(system.parse_diffusion({name})) && !is_in(system.parse({name}))))
      continue;
    names.push_back(name);
    first.push_back(value);
    found.weights.push_back({name});
  }
  if (std::ssize(names) > kMostParameters)
    throw SettingError(
        "system.equations",
        fmt::format("a fit takes at most {} parameters that are not fixed", kMostParameters));
  const auto values = VectorXd::Map(first.data(), std::ssize(first));
  units = (values.array() == 0).select(1, values.cwiseAbs());
  weights = values.cwiseQuotient(units);
  drift = std::make_shared<ExpressionLaw>(system.parse(names), channels, units);
  if (!found.system.diffusion.empty())
    diffusion = std::make_shared<ExpressionLaw>(system.parse_diffusion(names), channels, units);
}

bool converge_parameters(ParametricFit& fit, const Law& field) {
  do {
    fit.converge(field, 3 * kMostIterations, kSettledDeviance, kMostChange);
  } while (std::isfinite(fit.now.deviance) &&
           (fit.resolve_steps(field) || fit.choose_proportion(field, kMostChange)));
  return std::isfinite(fit.now.deviance) && fit.drop_process_noise(field, kMostChange);
}

bool anneal(ParametricFit& fit, const Law& field) {
  std::vector<int> hidden = Range{0, field.dimension}.indices();
  std::erase_if(hidden, [&](int c) { return !fit.is_hidden(c); });
  if (hidden.empty()) return converge_parameters(fit, field);
  const auto unexplained = [](const ParametricFit& own) {
    return std::isfinite(own.now.deviance)
               ? mean(own.now.noise.process) * std::sqrt(own.grid().substeps)
               : INFINITY;
  };
  const ParametricFit start = fit;
  for (const double slack : kSlacksOfHidden) {
    ParametricFit trial = start;
    for (const int c : hidden) trial.now.noise.process[c] *= slack;
    trial.smooth(field, kFewIterations);
    trial.now.noise.holds_process = true;
    trial.converge(field, kFewIterations, 10 * kSettledDeviance, kMostChange);
    trial.now.noise.holds_process = false;
    const bool is_deterministic = converge_parameters(trial, field);
    if (slack == kSlacksOfHidden[0] || is_deterministic || unexplained(trial) < unexplained(fit))
      fit = std::move(trial);
    if (is_deterministic) return true;
  }
  return false;
}

std::optional<QuadraticModel> expand_loosely(ParametricFit fit, const Law& field) {
  // Hidden values that are held in place, however weakly, would seem to fix a free parameter.
  constexpr double kLoosening = 10;
  ParametricFit loose = fit;
  loose.now.noise.stand_in *= kLoosening;
  const std::optional<QuadraticModel> near = loose.expand(field);
  return near ? near : fit.expand(field);
}

void find_indistinct(FoundEquations& found, const VectorXd& units, MatrixXd& root) {
  const Eigen::Index size = units.size();
  const auto looseness = [&](Eigen::Index k) {
    return found.weights[k].error / 2 / std::max(std::abs(found.weights[k].value), units(k));
  };
  std::vector<bool> taken(size);
  for (int k = 0; k < size; ++k) {
    if (taken[k] || looseness(k) < kUndetermined) continue;
    std::vector<int> group{k};
    taken[k] = true;
    for (std::size_t next = 0; next < group.size(); ++next) {
      for (int j = 0; j < size; ++j) {
        // Where several directions are free, two loose parameters share only a part of them.
        const double needed = looseness(j) < kUndetermined ? kTied : 1 - kTied;
        if (taken[j] ||
            !(std::abs(found.correlations[group[next] * found.weights.size() + j]) > needed))
          continue;
        group.push_back(j);
        taken[j] = true;
      }
    }
    if (group.size() == 1 && looseness(k) < kNoEffect) continue;
    std::ranges::sort(group);
    found.indistinct.emplace_back();
    for (const int j : group) {
      found.indistinct.back().push_back(found.weights[j].name);
      root.row(j).setZero();
    }
  }
  for (const auto& group : found.indistinct) {
    for (auto& weight : found.weights) {
      if (std::ranges::count(group, weight.name) > 0) weight.error = NAN;
    }
  }
}

}  // namespace nearflow
