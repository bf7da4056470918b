// Equations that are sought among the terms of a library.
#include "discovery/find_terms.hpp"
#include "fit/calibration.hpp"
#include "fit/equation_problems.hpp"
#include "fit/equations_candidate.hpp"
#include "fit/family.hpp"
#include "forecast/map_view.hpp"

namespace nearflow {
namespace {

/// In rows to a time scale. With fewer, data may be a map, and with more a flow.
constexpr double kLeastPeriodOfFlow = 6, kMostPeriodOfMap = 12;

}  // namespace

bool seeks_terms(const Recording& rows, const FitPlan& plan) {
  if (!plan.tries("terms") || rows.dimension() > kMaxDimension) return false;
  const bool asked = !plan.models.empty() || plan.library;
  const std::vector<std::string> names = channel_names(rows);
  try {
    TermLibrary::check(names, library_of(rows, plan),
                       static_cast<int>(rows.series().window_starts(1).size()));
  } catch (const SettingError& error) {
    // Many columns have a library for each equation.
    if (asked && (rows.dimension() <= calibrated::kFewColumns || error.key != "method.degree"))
      throw;
    return false;
  }
  // A flow of one variable cannot turn back.
  const bool may_be_transient =
      rows.series().longest_run() < calibrated::kLeastCycles * rows.samples_per_timescale();
  return asked || (std::ssize(names) <= calibrated::kFewColumns &&
                   (names.size() > 1 || rows.samples_per_timescale() <= kMostPeriodOfMap ||
                    rows.only_noise || may_be_transient));
}

std::vector<Candidate> fit_terms(const Contest& contest, const Executor& executor) {
  const Problem& problem = contest.problem.at_own_times();
  if (!seeks_terms(problem.rows, problem.plan)) return {};
  TermsProblem asked = terms_problem(problem, rows_with_inputs(problem.grid));
  // The likelier kind is tried first.
  const bool is_jagged = problem.rows.only_noise || problem.period < kLeastPeriodOfFlow;
  std::vector<bool> kinds{is_jagged && problem.grid.angles.empty()};
  if (problem.grid.angles.empty() &&
      (is_jagged ? asked.rows.series.points.dimension > 1
                 : problem.period < kMostPeriodOfMap || !problem.rows.has_dt))
    kinds.push_back(!is_jagged);
  if (!problem.grid.series().times.empty()) kinds = {false};
  std::optional<FittedField> best;
  for (const bool is_map : kinds) {
    asked.rows.is_map = is_map;
    FittedField fitted = find_terms(asked, executor);
    if (!best || fitted.found.shortfall.empty()) best = std::move(fitted);
    if (best->found.shortfall.empty()) break;
    asked.most_work /= 4;
  }
  Candidate result =
      field_candidate(problem, *best, Range{0, problem.grid.dimension()}.indices(), executor);
  result.home = contest.problem.timed;
  return {result};
}

}  // namespace nearflow
