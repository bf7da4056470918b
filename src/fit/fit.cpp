// The steps of a fit: candidates, evidence, verdict, and the best candidate's forecast.
#include "fit/fit.hpp"

#include <fmt/format.h>
#include <algorithm>

#include <numbers>
#include "core/error.hpp"
#include "signal/gaps.hpp"
#include "signal/own_times.hpp"
#include "train/dataset.hpp"

#include "core/statistics.hpp"
#include "fit/directions.hpp"

namespace nearflow {

namespace {

/// Runs at different parameter values each get a verdict of their own, if they are few.
std::vector<PartialFit> fit_parts(const Problem& problem, const Executor& executor) {
  const std::vector<Range>& ranges = problem.differences.parts;
  constexpr std::size_t kMostParts = 8;
  std::vector<PartialFit> parts(ranges.size() <= kMostParts ? ranges.size() : 0);
  problem.progress.stage("fitting the runs apart", 0);
  executor.for_each(static_cast<int>(parts.size()), [&](int i) {
    Measurements own = part_of(problem.rows, ranges[i]);
    PartialFit& part = parts[i];
    part.file = static_cast<int>(own.files[0]);
    part.inputs.insert(own.constants.begin(), own.constants.end());
    try {
      FitPlan plan{.seed = problem.plan.seed};
      if (!own.angles.empty()) plan.models = {"terms"};
      const Fit alone =
          fit_recording(describe_rows(std::move(own), {.latent = 0}), plan,
                        {.vpt_threshold = problem.settings.vpt_threshold}, executor, {});
      part.verdict = alone.verdict;
      if (alone.best() != nullptr && alone.best()->determined > 0)
        std::tie(part.exponent, part.error) =
            std::pair(alone.best()->exponents[0], alone.best()->errors[0]);
    } catch (const InputError& error) {
      part.verdict = {Motion::kUndetermined, error.what()};
    }
  });
  return parts;
}

/// Puts the best candidate first, and the other models after it by their skill.
void rank(Contest& contest, const Evidence& evidence, Fit& fit) {
  const Problem& problem = contest.problem;
  const Assessment* best = evidence.best(&Assessment::may_be_result);
  // A verdict is printed with the candidate that it rests on.
  const std::string basis = judge(evidence).basis;
  for (const Assessment& own : evidence.candidates) {
    if (own.kind == basis && own.may_be_result) best = &own;
  }
  const bool is_noise = !problem.plan.equations && evidence.is_white_noise() &&
                        std::ranges::count(evidence.candidates, "network", &Assessment::kind) == 0;
  const auto is_best = [&](const Candidate& own) {
    return best != nullptr && own.kind == best->kind;
  };
  for (Candidate& own : contest.candidates) {
    if (own.is_rival()) fit.rivals.push_back(own);
    if (!is_noise && (is_best(own) || !own.is_rival())) fit.candidates.push_back(std::move(own));
  }
  std::ranges::stable_sort(fit.candidates, std::greater(), [&](const Candidate& own) {
    return std::pair(is_best(own), own.score.skill());
  });
  const bool wants_model = std::ranges::any_of(*problem.families, [&](const Family& own) {
    return own.role == Role::kModel && problem.plan.tries(own.kind);
  });
  if (fit.candidates.empty() && !problem.rows.is_faithful && !problem.plan.tries("terms") &&
      wants_model)
    throw InputError(
        "--models: these need even rows, and making those would distort this data. Terms, drift, "
        "lines and --equations take each value at its own time");
  if (fit.candidates.empty() && !is_noise && wants_model && problem.cycles >= 4 &&
      problem.rows.is_faithful)
    throw InputError(fmt::format(
        "too little data: no such model can be fitted to {} column(s) in runs of at most {} rows, "
        "with {:.0f} rows to a time scale",
        problem.rows.dimension(), problem.rows.series().longest_run(), problem.period));
}

void gather_notes(const Problem& problem, Fit& fit) {
  const Candidate* best = fit.best();
  fit.notes = problem.rows.notes;
  if (!problem.rows.is_faithful && !problem.plan.equations)
    fit.notes.emplace_back(
        "that would distort this data, so they stand aside, as the noisy cycle does");
  if (!fit.verdict.warning.empty()) fit.notes.push_back("warning: " + fit.verdict.warning);
  if (!problem.differences.warning.empty()) fit.notes.push_back(problem.differences.warning);
  for (const Candidate& own : fit.candidates) {
    // What is said against other equations is moot beside those that stand.
    if (&own == best || !own.equations || best == nullptr || !best->equations)
      std::ranges::copy(own.notes, std::back_inserter(fit.notes));
  }
  for (const int c : problem.rows.angles) {
    // In radians. Slower angles would have had to turn by nearly whole circles.
    constexpr double kFastTurn = 0.5;
    const Series& rows = problem.rows.series();
    std::vector<double> turns;
    for (const std::uint32_t at : rows.window_starts(1))
      turns.push_back(std::abs(
          std::remainder(rows.points[at + 1][c] - rows.points[at][c], 2 * std::numbers::pi)));
    std::erase_if(turns, [](double turn) { return std::isnan(turn); });
    if (const double turn = median(turns); turn > kFastTurn && !problem.rows.needs_own_times())
      fit.notes.push_back(
          fmt::format("warning: {} turns by {:.2g} from row to row, so it may be aliased: its rate "
                      "is known only up to multiples of {:.4g}, which leaves its sign open too",
                      problem.rows.columns[c], turn, 2 * std::numbers::pi / problem.rows.dt));
  }
  const bool has_runs = problem.rows.series().runs.size() > 1;
  if (fit.verdict.motion != Motion::kChaotic && best != nullptr && best->kind == "terms")
    fit.notes.push_back(fmt::format(
        "warning: on {} many equations agree. These are the simplest, and may not hold away from "
        "{}",
        has_runs ? "a few orbits"
                 : (fit.verdict.motion == Motion::kRegular ? "one regular orbit" : "one orbit"),
        has_runs ? "them" : "it"));
}

}  // namespace

std::optional<Recording> states_for_network(const Recording& rows, const Preparation& options,
                                            const FitPlan& plan, const Executor& executor) {
  if (!plan.tries("network") || rows.only_noise || rows.dimension() > kMaxDimension) return {};
  try {
    if (!rows.input_names.empty()) throw TooLittleData("a network takes no --inputs; a map does");
    Recording flow = states_of_flow(rows, options, executor);
    Dataset::of(flow, plan.hold_out);
    return flow;
  } catch (const TooLittleData&) {
    if (plan.models.size() != 1) return {};
    throw;
  }
}

Fit fit_recording(const Recording& rows, const FitPlan& plan, const FitSettings& settings,
                  const Executor& executor, const FitProgress& progress) {
  Problem problem(rows, plan, settings, progress, executor);
  Contest contest(problem, executor);
  Evidence evidence = contest.evidence();
  Fit fit;
  rank(contest, evidence, fit);
  evidence.change = problem.change;
  // Given equations may account for what differs.
  if (plan.equations && fit.best() != nullptr && fit.best()->leaves_only_noise)
    problem.differences = {};
  if (problem.differences.parts.size() > 1) {
    fit.parts = fit_parts(problem, executor);
    evidence.parts.emplace();
    for (const PartialFit& part : fit.parts) evidence.parts->push_back(part.verdict.motion);
    for (Candidate& own : fit.candidates) own.has_whole_spectrum = false;
  }
  fit.verdict = judge(evidence);
  if (const Candidate* best = fit.best())
    std::ranges::find(*problem.families, best->kind, &Family::kind)->finish(problem, fit, executor);
  gather_notes(problem, fit);
  if (fit.best() != nullptr)
    fit.links = fit.equations() != nullptr ? fit.equations()->links : fit.best()->links;
  if (plan.seeks_directions) add_directions(problem, fit, executor);
  for (Candidate& own : fit.candidates) fit.arrays.include("", std::exchange(own.arrays, {}));
  fit.grid = std::move(problem.grid);
  if (fit.best() != nullptr && fit.best()->home) {
    Candidate& best = fit.candidates[0];
    fit.grid = best.home->grid;
    const auto rows_before = std::span(fit.grid.samples.rows).first(fit.last_row + 1);
    if (!fit.grid.series().times.empty())
      fit.last_row -= static_cast<int>(
          std::ranges::count_if(rows_before, [](double row) { return std::isnan(row); }));
    drop_nodes(fit.grid, {&best.cleaned, &best.states});
  }
  for (auto* group : {&fit.candidates, &fit.rivals}) {
    // They refer to the problem.
    for (Candidate& own : *group)
      own.analyse = {}, own.forecast = {}, own.finish = {}, own.home = {}, own.progress.reset();
  }
  if (rows.channels)
    fit.grid.channels =
        std::make_shared<Measurements>(bridge_gaps(*rows.channels, longest_gap(problem.period)));
  return fit;
}

}  // namespace nearflow
