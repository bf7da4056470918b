// A recording as equations see it.
#include "fit/equation_problems.hpp"

#include <fmt/format.h>

#include "forecast/map_view.hpp"
#include "signal/gaps.hpp"

namespace nearflow {

std::vector<std::string> channel_names(const Measurements& rows) {
  std::vector<std::string> names = rows.columns;
  names.insert(names.end(), rows.input_names.begin(), rows.input_names.end());
  return as_identifiers(names);
}

LibrarySpec library_of(const Measurements& rows, const FitPlan& plan) {
  LibrarySpec spec = plan.library.value_or(LibrarySpec{.grows = true});
  for (const int c : rows.angles) spec.angles.push_back(channel_names(rows)[c]);
  return spec;
}

TermsProblem terms_problem(const Problem& problem, Series rows) {
  // The budget of a search that was not asked for.
  constexpr double kMostWork = 1e10, kMostValuesUnasked = 40e3;
  const int d = problem.grid.dimension();
  const std::vector<std::string> names = channel_names(problem.grid);
  Scaling scaling = Scaling::of(with_gaps_filled(rows).points);
  std::ranges::replace(scaling.std, 0.0, 1.0);
  for (const int c : problem.grid.angles) scaling.std[c] = problem.scaling.std[c];
  rows.points = scaling.standardise(std::move(rows.points));
  TermsProblem asked{{std::move(rows), scaling, problem.grid.dt},
                     {names.begin(), names.begin() + d},
                     {names.begin() + d, names.end()},
                     library_of(problem.rows, problem.plan),
                     problem.period};
  for (int c = 0; c < d && problem.rows.noise_is_given; ++c)
    asked.noise.push_back(problem.rows.noise[c] / scaling.std[c]);
  if (problem.plan.models.empty() && !problem.plan.library)
    std::tie(asked.most_work, asked.most_values) = std::pair(kMostWork, kMostValuesUnasked);
  asked.report = [&problem](double work) {
    problem.progress.stage("seeking terms", work / (work + kMostWork));
  };
  asked.times = problem.grid.samples.times;
  asked.is_rotated = problem.grid.mixing != nullptr && d > 1;
  return asked;
}

std::string described(const FoundEquations& found, int substeps) {
  const auto counted = [](std::size_t count, const char* what) {
    return fmt::format("{} {}{}", count, what, count == 1 ? "" : "s");
  };
  return fmt::format(
      "a {} with {}{}{}", found.system.step > 0 ? "map" : "flow",
      counted(found.with_role(FoundEquations::Role::kPlain).size(),
              found.is_sum_of_terms ? "term" : "fitted parameter"),
      found.functions.empty() ? "" : " and " + counted(found.functions.size(), "learnt function"),
      substeps > 1 ? fmt::format(", in {} steps to a row", substeps) : "");
}

}  // namespace nearflow
