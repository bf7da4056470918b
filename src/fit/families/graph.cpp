// Many variables, each with a few parents: terms over those, or else a small network for each.
#include <fmt/format.h>

#include "core/error.hpp"
#include "discovery/graph/find_graph.hpp"
#include "estimation/graph/sparse_smoother.hpp"
#include "fit/calibration.hpp"
#include "fit/equation_problems.hpp"
#include "fit/equations_candidate.hpp"
#include "fit/family.hpp"
#include "fit/spectrum.hpp"
#include "forecast/graph_forecaster.hpp"

namespace nearflow {

namespace {

using Eigen::MatrixXd;

GraphProblem graph_problem(const Problem& problem) {
  return {channels_of(problem.grid),
          channel_names(problem.grid),
          problem.grid.dimension(),
          problem.grid.dt,
          problem.period,
          library_of(problem.rows, problem.plan),
          problem.rows.noise_is_given ? problem.rows.noise : std::vector<double>(),
          problem.plan.seed};
}

/// The leading ones, along the cleaned rows.
void measure_on_graph(const Problem& problem, const FoundGraph& found, Candidate& result,
                      const Executor& executor) {
  // Of rows times variables, and as a share of the largest exponent.
  constexpr double kMostAlong = 3e6, kBiasOfWeakForm = 0.01;
  constexpr int kLeading = 16, kParts = 4;
  const auto d = static_cast<int>(found.graph.size());
  std::vector<Range> runs;
  const int longest =
      std::max(1000, static_cast<int>(std::min<double>(problem.size(), kMostAlong / d)) / kParts);
  for (double values = 0; const Range& run : problem.grid.series().runs) {
    for (int k = 0, count = std::max(1, run.count / longest); k < count && values < kMostAlong; ++k)
      values += 1.0 * d * runs.emplace_back(run.part(k, count)).count;
  }
  std::vector<Points> parts(kParts);
  executor.for_each(kParts, [&](int k) {
    const Range own = Range{0, static_cast<int>(runs.size())}.part(k, kParts);
    parts[k] = growth_on_graph(
        found.graph, found.states, {runs.begin() + own.first, runs.begin() + own.end()},
        problem.grid.dt, std::min(d, kLeading),
        static_cast<int>(std::min(4 * problem.period, problem.typical_run() / 3.0)));
  });
  for (const Points& part : std::span(parts).subspan(1)) parts[0].push_back(part.values);
  if (parts[0].size() < kLeastRows) return;
  const Spectrum along = mean_rates(parts[0]);
  if (!std::isfinite(along.exponents[0])) return;
  const double bias = (found.equations ? 1 : 3) * kBiasOfWeakForm * along.exponents[0];
  result.exponents = along.exponents;
  for (const double error : along.standard_errors)
    result.errors.push_back(2 * std::hypot(error, bias));
  const bool is_driven = !problem.grid.input_names.empty();
  if (d <= kLeading) obey_theorems({d + (is_driven ? 1 : 0), is_driven}, result);
  result.has_whole_spectrum = d <= kLeading;
}

Candidate graph_candidate(const Problem& problem, const GraphProblem& asked, FoundGraph found,
                          const Executor& executor) {
  constexpr int kTrials = 16;
  const int d = asked.variables;
  Candidate result;
  const auto forecaster = std::make_shared<GraphForecaster>();
  result.forecaster = forecaster;
  std::tie(forecaster->stored, forecaster->graph, forecaster->noise) =
      std::tie(found.stored, found.graph, found.noise);
  forecaster->shown = Range{0, d}.indices();
  forecaster->readout.error.resize(d);
  forecaster->process_noise.resize(asked.channels.size());
  for (int c = 0; c < d; ++c)
    forecaster->process_noise[c] = found.noise.process[c] / found.stored.scaling.std[c];
  result.equations = found.equations;
  result.has_equations = found.equations != nullptr;
  result.leaves_only_noise = found.leaves_only_noise;
  result.links = found.links;
  if (found.doubtful_links > 0)
    result.notes.push_back(
        fmt::format("warning: the model has {} parents for which other variables would do nearly "
                    "as well. They are not given as links, and its Jacobian is in doubt",
                    found.doubtful_links));
  result.noise = found.noise.measurement;
  const auto count = std::ranges::count(found.links, true, &FoundEquations::Link::is_present);
  result.description = fmt::format(
      "{} over {} links",
      found.equations ? described(*found.equations, 1) : "a network for each variable,", count);
  if (result.falls_short()) return fallen_short(result, found.equations->shortfall);
  result.freedom = found.weights / (1.0 * d * problem.size());
  result.states = result.cleaned = points_of(found.states.leftCols(d));
  measure_on_graph(problem, found, result, executor);
  result.least_past = 2 * (Readout::kHalfWidth + 1);
  const auto data = std::make_shared<const std::array<MatrixXd, 2>>(
      std::array{MatrixXd(matrix_of(asked.rows.points)), std::move(found.states)});
  result.analyse = [forecaster, data, executor](const std::vector<Range>& pasts, bool uncertain) {
    std::vector<AnalysisState> analyses(pasts.size());
    executor.for_each(static_cast<int>(pasts.size()), [&](int i) {
      const int rows = std::min(pasts[i].count, 2 * memory_of(forecaster->noise));
      const auto part = [&](int k) { return (*data)[k].middleRows(pasts[i].end() - rows, rows); };
      analyses[i] = forecaster->analysis_after(part(0), part(1), uncertain);
    });
    return analyses;
  };
  std::vector<Range> pasts = problem.pasts({0, problem.size()}, memory_of(found.noise), kTrials);
  std::erase_if(pasts, [&](const Range& past) { return past.count < result.least_past; });
  const std::vector<AnalysisState> trials = result.analyse(pasts, false);
  for (int c = 0; c < d; ++c) {
    // The measurement's own noise counts as one more trial.
    double squares = std::pow(result.noise[c] / 2, 2);
    for (std::size_t k = 0; k < pasts.size(); ++k)
      squares += std::pow(
          trials[k].history[Readout::kHalfWidth - 1][c] - result.cleaned[pasts[k].end() - 1][c], 2);
    forecaster->errors_at_end.push_back(std::sqrt(squares / static_cast<double>(pasts.size() + 1)) /
                                        found.stored.scaling.std[c]);
  }
  result.needs_calibration = true;
  return result;
}

bool has_many_columns(const Problem& problem) {
  constexpr double kLeastPeriod = 6;
  return problem.grid.dimension() > calibrated::kFewColumns && !problem.grid.mixing &&
         problem.period >= kLeastPeriod;
}

}  // namespace

std::vector<Candidate> fit_graph(const Contest& contest, const Executor& executor) {
  const Problem& problem = contest.problem;
  const FitPlan& plan = problem.plan;
  const bool wants_terms =
      plan.tries("terms") && has_many_columns(problem) && !seeks_terms(problem.rows, plan);
  const bool may_want_networks =
      plan.names("graph") || (plan.tries("graph") && has_many_columns(problem));
  if (plan.names("graph") && !problem.grid.angles.empty())
    throw InputError("--models: a graph's networks take no --angles; terms do");
  if (!wants_terms && !may_want_networks) return {};
  problem.progress.stage("seeking each variable's parents", 0);
  const GraphProblem asked = graph_problem(problem);
  const GraphSearch search(asked, executor);
  std::vector<Candidate> all;
  if (!search.is_possible()) return all;
  if (wants_terms) problem.progress.stage("seeking terms", 0);
  if (auto found = wants_terms ? search.terms(!may_want_networks || !problem.grid.angles.empty())
                               : std::nullopt)
    all.emplace_back(graph_candidate(problem, asked, std::move(*found), executor)).kind = "terms";
  if (!plan.names("graph") && (!may_want_networks || !problem.grid.angles.empty() ||
                               (!all.empty() && all[0].leaves_only_noise)))
    return all;
  problem.progress.stage("fitting a network to each variable", 0);
  all.push_back(graph_candidate(problem, asked, search.networks(true), executor));
  return all;
}

}  // namespace nearflow
