#include "fit/fit.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "fit/score.hpp"
#include "fit/spectrum.hpp"
#include "signal/stationarity.hpp"

namespace nearflow {
namespace {

/// Each family's best candidate, with its score.
std::vector<Candidate> fit_families(const Problem& problem, const Executor& executor,
                                    const FitProgress& progress) {
  Contest contest{problem, progress};
  std::vector<std::optional<Candidate>> found(families().size());
  progress.stage("fitting the candidates", 0);
  for (int cost = 0; cost <= std::ranges::max(families(), {}, &Family::cost).cost; ++cost) {
    std::vector<std::size_t> due;
    for (std::size_t i = 0; i < found.size(); ++i) {
      const Family& family = families()[i];
      if (family.cost == cost &&
          (family.role != Family::Role::kModel || problem.plan.tries(family.kind)))
        due.push_back(i);
    }
    const Executor own = due.size() > 1 ? executor.on_one_thread() : executor;
    executor.for_each(static_cast<int>(due.size()), [&](int task) {
      std::optional<Candidate>& best = found[due[task]];
      for (Candidate& candidate : families()[due[task]].fit(contest, own)) {
        candidate.kind = families()[due[task]].kind;
        if (candidate.score.gains.size() == 0)
          candidate.score = score_forecasts(problem, candidate, own);
        if (!best || candidate.score.skill() > best->score.skill()) best = std::move(candidate);
      }
      if (best) progress.result(*best);
    });
    contest.candidates.clear();
    for (const auto& candidate : found) {
      if (candidate) contest.candidates.push_back(*candidate);
    }
    weigh_equations(contest.candidates);
  }
  return contest.candidates;
}

/// Drift and diffusion that another candidate outdoes are no explanation.
void weigh_noise(std::vector<Candidate>& all) {
  const auto driven = std::ranges::find_if(all, &Candidate::is_noise_driven);
  if (driven != all.end() &&
      (is_white_noise(all) ||
       !std::ranges::all_of(all, std::bind_front(withstands, std::cref(*driven)))))
    all.erase(driven);
}

/// Models that the score cannot tell apart are equally good estimates, so their distance is doubt.
void widen_by_ties(Candidate& best, const std::vector<Candidate>& candidates) {
  for (const Candidate& other : candidates) {
    if (best.leaves_only_noise || best.is_noise_driven() || is_rival(other) || other.was_brief ||
        other.exponents.empty() || best.exponents.empty() || !ties(other, best))
      continue;
    // One that is unsure of itself explains its own distance.
    const double excess =
        std::pow(best.exponents[0] - other.exponents[0], 2) - std::pow(other.errors[0], 2);
    best.errors[0] = std::sqrt(std::pow(best.errors[0], 2) + std::max(0.0, excess));
  }
}

/// What the recording itself says against a verdict. A cycle and equations describe a drift.
void heed_changes(const Recording& rows, Fit& fit) {
  const Change change = find_change(rows);
  const Candidate* best = fit.best();
  if (fit.verdict.word == "regular" && best != nullptr &&
      (is_rival(*best) || best->leaves_only_noise))
    return;
  if (change.is_drift) {
    const bool has_rival = fit.verdict.reason.starts_with("the data ");
    fit.verdict = {"undetermined", change.words + ", so the system is on no attractor" +
                                       (has_rival ? "; " + fit.verdict.reason : "")};
  } else if (!change.words.empty()) {
    fit.verdict.reason += "; but " + change.words;
    fit.notes.push_back("warning: " + change.words + ". The exponents are a mean over all rows");
  }
}

/// One model of runs at different parameter values has no one verdict, so each gets its own.
void fit_parts(const Problem& problem, const Differences& differences, Fit& fit,
               const Executor& executor, const FitProgress& progress) {
  constexpr std::size_t kMostParts = 8;
  if (!differences.warning.empty()) fit.notes.push_back(differences.warning);
  if (differences.parts.size() < 2) return;
  std::map<std::string, int> counts;
  for (const Range& range :
       differences.parts.size() <= kMostParts ? differences.parts : std::vector<Range>()) {
    progress.stage("fitting the runs apart", 1.0 * range.first / problem.size());
    Measurements own = part_of(problem.rows, range);
    PartialFit& part = fit.parts.emplace_back();
    part.file = static_cast<int>(own.files[0]);
    part.inputs.insert(own.constants.begin(), own.constants.end());
    try {
      FitPlan plan{.seed = problem.plan.seed};
      if (!own.angles.empty()) plan.models = {"terms"};
      const Fit alone = fit_recording(describe_rows(std::move(own), {.latent = 0}), plan,
                                      {.full = problem.settings.full}, executor, {});
      part.verdict = alone.verdict;
      if (alone.best() != nullptr && alone.best()->determined > 0)
        std::tie(part.exponent, part.error) =
            std::pair(alone.best()->exponents[0], alone.best()->errors[0]);
    } catch (const InputError& error) {
      part.verdict = {"undetermined", error.what()};
    }
    ++counts[part.verdict.word];
  }
  std::vector<std::string> words;
  words.reserve(counts.size());
  for (const auto& [word, count] : counts) words.push_back(fmt::format("{} {}", count, word));
  if (counts.size() != 1 || !counts.contains(fit.verdict.word))
    fit.verdict = {"undetermined",
                   words.empty()
                       ? "the runs differ, and are too many to fit apart: use --each or --by"
                       : fmt::format("the runs differ, so each has a verdict of its own: {}",
                                     fmt::join(words, ", "))};
  for (Candidate& candidate : fit.candidates) candidate.has_whole_spectrum = false;
}

/// Marks what the data determines, in agreement with the verdict.
void mark_determined(Fit& fit, double timescale) {
  Candidate& best = fit.candidates[0];
  if ((fit.verdict.word == "undetermined" && fit.verdict.basis.empty()) || best.exponents.empty())
    return;
  // A regular signal has no positive exponent, so one of the model's shows how wrong that can be.
  for (std::size_t i = 0; i < best.errors.size() && fit.verdict.word == "regular"; ++i)
    best.errors[i] = std::max(best.errors[i], best.exponents[i]);
  for (Candidate& candidate : fit.candidates) {
    // Columns beyond those that the attractor needs add spurious exponents, as delays do.
    candidate.has_whole_spectrum &=
        candidate.equations || kaplan_yorke_dimension(candidate.exponents) + 1 >=
                                   static_cast<double>(candidate.exponents.size());
    const bool agrees = !candidate.exponents.empty() && !candidate.was_brief &&
                        std::abs(candidate.exponents[0] - best.exponents[0]) <=
                            std::hypot(candidate.errors[0], best.errors[0]);
    candidate.determined =
        agrees || &candidate == &best ? count_determined(candidate, timescale) : 0;
  }
  const double dimension = kaplan_yorke_dimension(best.exponents);
  if (best.has_whole_spectrum && !best.is_noise_driven() && dimension < best.determined)
    fit.dimension = dimension;
}

/// Readies the best candidate to go on from the end of the last run that is long enough.
void prepare_forecast(const Problem& problem, Fit& fit, const Executor& executor) {
  constexpr double kCyclesOfFreeRun = 60, kLongestFreeRun = 8000;
  Candidate& best = fit.candidates[0];
  best.forecaster.mixing = problem.grid.mixing;
  // The posterior of equations that explain the data needs no correction.
  if (!best.equations || !best.equations->shortfall.empty())
    calibrate_band(problem, best, executor);
  const std::vector<Range>& runs = problem.grid.series().runs;
  const auto last = std::find_if(runs.rbegin(), runs.rend(),
                                 [&](const Range& run) { return run.count >= best.least_past; });
  if (last == runs.rend()) return;
  const int count = std::min(last->count, std::max(problem.past(), best.least_past));
  fit.launch = best.launch({{last->end() - count, count}}, true).at(0);
  fit.last_row = last->end() - 1;
  if (problem.grid.input_names.empty()) {
    const double shown = std::clamp(std::fmax(3 * best.held_out.horizon / problem.grid.dt, 0),
                                    4 * problem.period, 12 * problem.period);
    fit.band = best.forecaster.band(
        fit.launch, {}, static_cast<int>(std::min<double>(shown, last->count)), executor);
    const auto length = static_cast<int>(
        std::min(kCyclesOfFreeRun * std::max(20.0, problem.period), kLongestFreeRun));
    fit.free_run = best.forecaster.rows({fit.launch}, {}, 1, length, executor).at(0);
  }
  if (last != runs.rbegin())
    fit.notes.push_back(
        fmt::format("the last run is too short to forecast from, so a forecast goes on from row {}",
                    problem.grid.samples.rows[fit.last_row] + 1));
}

}  // namespace

std::optional<Recording> states_for_network(const Recording& rows, const Preparation& options,
                                            const FitPlan& plan, const Executor& executor) {
  if (!plan.tries("network") || rows.only_noise) return {};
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
  const Problem problem(rows, plan, settings);
  std::vector<Candidate> all = fit_families(problem, executor, progress);
  weigh_noise(all);
  const Candidate* model =
      best_of(all, [](const Candidate& own) { return !is_rival(own) && !own.is_void(); });
  if (model != nullptr) widen_by_ties(all[model - all.data()], all);
  const Candidate* best =
      best_of(all, [&](const Candidate& own) { return may_be_result(problem, own); });

  Fit fit;
  fit.verdict = judge(problem, all, model);
  // A verdict is printed with the candidate that it rests on.
  for (const Candidate& own : all) {
    if (own.kind == fit.verdict.basis && may_be_result(problem, own)) best = &own;
  }
  const bool is_noise = !settings.flow && !plan.equations && is_white_noise(all);
  if (is_noise) best = nullptr;
  fit.notes = rows.notes;
  if (best != nullptr) fit.candidates.push_back(*best);
  for (const Candidate& own : all) {
    if (is_rival(own)) fit.rivals.push_back(own);
    if (&own != best && !is_rival(own) && !is_noise) fit.candidates.push_back(own);
  }
  if (best == nullptr && !fit.candidates.empty())
    fit.verdict = {"undetermined", fit.candidates[0].description};
  const bool wants_model = std::ranges::any_of(families(), [&](const Family& own) {
    return own.role == Family::Role::kModel && plan.tries(own.kind);
  });
  if (best == nullptr && fit.candidates.empty() && !is_noise && wants_model &&
      problem.size() >= 4 * problem.period)
    throw InputError(fmt::format(
        "too little data: no such model can be fitted to {} column(s) in runs of at most {} rows, "
        "with {:.0f} rows to a time scale",
        rows.dimension(), rows.series().longest_run(), problem.period));
  std::optional<Recording> bounded;
  if (!rows.angles.empty()) bounded.emplace(rows).samples.series = rows.on_circles();
  heed_changes(bounded ? *bounded : rows, fit);
  fit_parts(problem, find_differences(bounded ? *bounded : rows), fit, executor, progress);

  if (best != nullptr) {
    progress.stage("calibrating the forecast", 0);
    std::ranges::stable_sort(fit.candidates.begin() + 1, fit.candidates.end(), std::greater(),
                             [](const Candidate& own) { return own.score.skill(); });
    Candidate& first = fit.candidates[0];
    if (first.finish) first.finish(first, executor);
    mark_determined(fit, rows.timescale);
    for (Candidate& own : fit.candidates) {
      if (&own != &first) own.cleaned = {};
      own.held_out =
          measure_held_out(problem, own, first.claims_chaos() ? first.exponents[0] : 0, executor);
    }
    prepare_forecast(problem, fit, executor);
    first.noise_is_coloured &= fit.verdict.word == "chaotic";
    const std::string warning =
        first.leaves_only_noise
            ? ""
            : mend_cleaned_rows(problem.grid, first.noise_is_coloured, first.cleaned);
    if (!warning.empty()) first.notes.push_back(warning);
  }
  for (auto* group : {&fit.candidates, &fit.rivals}) {
    for (Candidate& own : *group) {
      if (group == &fit.candidates) {
        // What is said against other equations is moot beside those that stand.
        if (&own == fit.best() || !own.equations || best == nullptr || !best->equations)
          std::ranges::copy(own.notes, std::back_inserter(fit.notes));
        fit.arrays.include("", std::exchange(own.arrays, {}));
      }
      // They refer to the problem.
      own.launch = {};
      own.finish = {};
      own.undriven = {};
    }
  }
  if (fit.verdict.word != "chaotic" && best != nullptr && best->kind == "terms")
    fit.notes.push_back(
        fmt::format("warning: on {} many equations agree. These are the simplest, and may not hold "
                    "away from {}",
                    rows.series().runs.size() > 1
                        ? "a few orbits"
                        : (fit.verdict.word == "regular" ? "one regular orbit" : "one orbit"),
                    rows.series().runs.size() > 1 ? "them" : "it"));
  fit.flow = settings.flow;
  fit.grid = problem.grid;
  if (rows.channels)
    fit.grid.channels = std::make_shared<Measurements>(
        bridge_gaps(*rows.channels, Problem::longest_gap(problem.period)));
  return fit;
}

}  // namespace nearflow
