// Whether process noise drives some equations, and the diffusion that it has.
#include "discovery/find_diffusion.hpp"

#include <fmt/format.h>
#include "discovery/coloured_noise.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// A variable's diffusion as text, from its terms with the texts of their coefficients. A lone
/// term's coefficient stands outside the root.
std::string diffusion_text(const std::vector<std::pair<VarianceTerm, std::string>>& terms,
                           const std::vector<std::string>& names, bool is_lone) {
  std::string text;
  for (const auto& [term, coefficient] : terms) {
    const std::string& name = names[term.factor];
    if (is_lone && term.power == 1) return fmt::format("{}*sqrt(max(0, {}))", coefficient, name);
    if (is_lone) return term.power == 0 ? coefficient : fmt::format("{}*{}", coefficient, name);
    const bool subtracts = !text.empty() && coefficient[0] == '-';
    text += text.empty() ? "" : (subtracts ? " - " : " + ");
    text += coefficient.substr(subtracts ? 1 : 0);
    if (term.power > 0) text += fmt::format("*{}{}", name, term.power == 2 ? "^2" : "");
  }
  return text.empty() ? "0" : fmt::format("sqrt(max(0, {}))", text);
}

/// Appends the chosen diffusion's coefficients to the weights, to their `values` and to the rows of
/// their `root`, which go on with those of the model's variances.
void write_diffusion(const StochasticModel& model, const Observations& rows, FoundEquations& found,
                     std::vector<double>& values, MatrixXd& root) {
  const Scaling& scaling = rows.scaling;
  const std::vector<std::string>& names = found.system.variables;
  const std::string prefix = found.system.free_prefix('d');
  const auto first = static_cast<int>(values.size());
  std::vector<int> kept = Range{0, first}.indices();
  for (int c = 0; c < std::ssize(names); ++c) {
    std::vector<int> own = Range{0, static_cast<int>(model.terms.size())}.indices();
    std::erase_if(own, [&](int k) {
      return model.terms[k].of_measurement || model.terms[k].partner >= 0 ||
             model.terms[k].variable != c || model.variances(k) == 0;
    });
    const bool is_lone = own.size() == 1 && model.variances(own[0]) > 0;
    std::vector<std::pair<VarianceTerm, std::string>> by_name;
    std::vector<std::pair<VarianceTerm, std::string>> by_value;
    for (const int k : own) {
      const VarianceTerm& term = model.terms[k];
      const double variance =
          model.variances(k) * std::pow(scaling.std[c], 2) / (rows.is_map ? 1 : rows.step) /
          std::pow(std::hypot(scaling.mean[term.factor], scaling.std[term.factor]), term.power);
      values.push_back(is_lone ? std::sqrt(variance) : variance);
      root.row(first + k) *= values.back() / model.variances(k) / (is_lone ? 2 : 1);
      kept.push_back(first + k);
      found.weights.push_back({.name = fmt::format("{}{}", prefix, values.size() - first),
                               .role = FoundEquations::Role::kOfDiffusion});
      by_name.emplace_back(term, found.weights.back().name);
      by_value.emplace_back(term, fmt::format("{:.5g}", values.back()));
    }
    found.system.diffusion.push_back(diffusion_text(by_name, names, is_lone));
    found.diffusion[c].expression = diffusion_text(by_value, names, is_lone);
  }
  root = root(kept, Eigen::all).eval();
}

}  // namespace

Noise measurement_noise(const StochasticModel& model) {
  Noise noise{model.least_noise, {}};
  noise.proportion.resize(noise.outputs());
  for (int k = 0; k < model.variances.size(); ++k) {
    const VarianceTerm& term = model.terms[k];
    if (!term.of_measurement) continue;
    double& own = noise.measurement[term.variable];
    own = std::sqrt(own * own + model.variances(k));
    // The proportional term comes after the constant one.
    if (term.power == 2) noise.proportion[term.variable] = model.variances(k) / (own * own);
  }
  return noise;
}

/// `memory` becomes what the innovations have of one. A `rival` of white noise starts further off.
static std::optional<DriftAndDiffusion> attempt(const DiffusionProblem& problem,
                                                const DriftWriter& write, bool is_rival,
                                                Explained& memory, const Executor& executor) {
  // No choice among the terms mends more than this.
  constexpr double kHopeless = 0.2;
  // Beyond this, it is no noise for the most part.
  constexpr double kMostOfApproximation = 0.5;
  DiffusionFit fit(problem, executor);
  if (is_rival && std::isfinite(fit.innovations().deviance)) fit.approach();
  if (std::isinf(fit.innovations().deviance)) return {};
  Whiteness white = fit.whiteness();
  const auto explained = [&] {
    return std::max(white.by_memory.share, white.by_state.share) + white.by_state.standard_error;
  };
  if (problem.diffusion || explained() < kHopeless) {
    if (!fit.converge()) return {};
    white = fit.whiteness();
  }
  if (explained() < kHopeless) {
    fit.choose_terms();
    white = fit.whiteness();
  }
  memory = white.by_memory;
  const bool is_approximate = !white.is_noise();
  if (fit.innovations().diffusion.isZero(0) ||
      (is_approximate && (problem.has_parameters || !(explained() < kMostOfApproximation))))
    return {};

  const StochasticModel model = fit.model();
  const Observations& rows = problem.rows;
  DiffusionFit::Errors errors = fit.errors();
  auto [found, units] = write(fit.chosen());
  for (int c = 0; c < model.drift->dimension; ++c) {
    const double unit = rows.scaling.std[c] / std::sqrt(rows.is_map ? 1 : rows.step);
    const double size = std::sqrt(fit.innovations().diffusion(c));
    // It reaches as far as two standard errors of the variance do.
    const double doubt = 2 * errors.diffusion(c);
    const double error =
        size > 0 ? size - std::sqrt(std::max(0.0, size * size - doubt)) : std::sqrt(doubt);
    found.diffusion.push_back(
        {problem.diffusion ? found.system.diffusion[c] : "", unit * size, unit * error});
  }
  found.system.diffusion_correlation = model.correlation();
  if (problem.has_exposure) {
    // A shorter exposure with less noise in the measurement would look the same.
    const double hidden = 6 * std::pow(std::ranges::min(measurement_noise(model).measurement), 2) /
                          fit.innovations().diffusion.maxCoeff();
    found.exposure = {"", "exposure", rows.step, rows.step * std::min(1.0, hidden)};
  }
  const VectorXd weights = model.weights.cwiseProduct(units);
  std::vector<double> values(weights.begin(), weights.end());
  errors.root.topRows(units.size()) = units.asDiagonal() * errors.root.topRows(units.size());
  if (problem.diffusion) {
    errors.root.conservativeResize(units.size(), Eigen::NoChange);
  } else {
    write_diffusion(model, rows, found, values, errors.root);
  }
  set_estimates(found, VectorXd::Map(values.data(), std::ssize(values)), errors.root);
  if (!fit.rivals().empty()) {
    std::vector<std::string> terms;
    const FoundEquations rival = write(fit.rivals()[0]).first;
    for (const auto& weight : rival.with_role(FoundEquations::Role::kPlain))
      terms.push_back(fmt::format("{} for {}", weight.term, weight.variable));
    found.doubts.push_back(
        fmt::format("the data fits about as well with other terms: {}", fmt::join(terms, ", ")));
  }
  if (white.by_state.is_plain())
    found.doubts.push_back(
        fmt::format("the drift is an approximation: {:.0f}% of what is taken for process noise is "
                    "a function of the "
                    "state, and the errors leave that out. A term may be missing",
                    100 * white.by_state.share));
  // The joint estimator's own process noise is of one size, so it would take any other for colour
  // too.
  const auto varies = [](const VarianceTerm& term) {
    return !term.of_measurement && term.power > 0;
  };
  const double chance = model.diffusion || std::ranges::any_of(model.terms, varies) ? 3 : 1;
  return DriftAndDiffusion{
      std::move(found),
      std::move(errors.root),
      rows.scaling,
      measurement_noise(model),
      fit.substeps(),
      fit.cost(),
      is_approximate,
      is_rival || white.by_memory.share > chance * white.by_memory.standard_error};
}

std::optional<DriftAndDiffusion> find_diffusion(const DiffusionProblem& problem,
                                                const DriftWriter& write,
                                                const Executor& executor) {
  Explained memory;
  std::optional<DriftAndDiffusion> best = attempt(problem, write, false, memory, executor);
  if (problem.diffusion || problem.rows.is_map || problem.noise.exact_outputs > 0 ||
      !(memory.share > 2 * memory.standard_error))
    return best;
  // The rivals are dear, and could only bear out a short law.
  const auto terms = best ? std::ssize(best->found.with_role(FoundEquations::Role::kPlain))
                          : problem.first.weights.size();
  if (!problem.has_parameters && terms > kFewTerms * problem.noise.outputs()) return best;
  const auto weigh = [&](std::optional<DriftAndDiffusion> rival) {
    if (!rival ||
        (best && !(std::pair(rival->is_approximate, rival->cost + kLeastGainOfProcessNoise) <
                   std::pair(best->is_approximate, best->cost))))
      return false;
    best = std::move(rival);
    return !best->is_approximate;
  };
  DiffusionProblem exposed = problem;
  exposed.has_exposure = true;
  // A memory shorter than a row looks like an exposure, which needs no hidden variable.
  if (weigh(attempt(exposed, write, true, memory, executor)) &&
      !(memory.share > 2 * memory.standard_error))
    return best;
  if (problem.has_parameters ||
      problem.noise.outputs() + std::ssize(problem.rows.scaling.std) > kMaxDimension)
    return best;
  const ColouredNoise coloured(problem, write);
  weigh(attempt(coloured.problem, coloured.write, true, memory, executor));
  return best;
}

}  // namespace nearflow
