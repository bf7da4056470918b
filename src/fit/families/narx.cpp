// A driven system of which only outputs are measured: a sparse polynomial in their past values and
// those of the inputs, which is known as a polynomial NARX model.
#include <fmt/format.h>

#include "core/error.hpp"
#include "fit/equation_problems.hpp"
#include "fit/equations_candidate.hpp"
#include "fit/family.hpp"

namespace nearflow {

std::vector<Candidate> fit_narx(const Contest& contest, const Executor& executor) {
  // A filter or a delay before the system needs a long linear memory, while a few numbers of the
  // window hold its state.
  constexpr int kMostLags = 12, kMostWithInputs = 4, kRecentNumbers = 6;
  const Problem& problem = contest.problem;
  const int d = problem.grid.dimension();
  const int channels = d + static_cast<int>(problem.grid.input_names.size());
  const bool is_asked_for = problem.plan.names("narx");
  const int lags = std::min({kMostLags, kMaxDimension / channels, problem.scored_past() / 2});
  if (channels == d || channels > kMostWithInputs || lags < 2 ||
      problem.size() < kLeastRowsOfFlow) {
    if (problem.plan.models.size() != 1 || !is_asked_for) return {};
    throw InputError(fmt::format(
        "--models narx needs --inputs, at most {} columns and inputs together, and {} rows",
        kMostWithInputs, kLeastRowsOfFlow));
  }
  if (!is_asked_for && contest.is_settled()) return {};
  problem.progress.stage("seeking terms in past values", 0);
  TermsProblem asked = terms_problem(problem, with_next_inputs(problem.grid));
  asked.rows.is_map = true;
  asked.rows.lags = lags;
  asked.library = {asked.library.degree};
  asked.form.recent = std::max(2, kRecentNumbers / channels) * channels;
  const std::vector<std::string> names = channel_names(problem.grid);
  std::vector<std::string> window;
  for (int i = 0; i < lags * channels; ++i) {
    const int back = lags - 1 - i / channels - (i % channels < d ? 0 : 1);
    window.push_back(names[i % channels] +
                     (back == 0 ? "" : (back < 0 ? "_next" : fmt::format("_{}", back))));
  }
  window = as_identifiers(window);
  asked.variables.assign(window.begin(), window.end() - (channels - d));
  asked.inputs.assign(window.end() - (channels - d), window.end());
  std::vector<Candidate> found;
  for (const FittedField& fitted : find_lagged_terms(asked, executor)) {
    found.push_back(field_candidate(problem, fitted, Range{0, d}.indices(), executor));
    found.back().description += fmt::format(
        " in {} past rows{}", lags, fitted.fit->now.noise.holds_process ? ", as a free run" : "");
  }
  return found;
}

}  // namespace nearflow
