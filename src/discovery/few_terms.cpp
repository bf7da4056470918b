// A short formula for a function that was learnt as a spline.
#include "discovery/few_terms.hpp"

#include "discovery/terms_law.hpp"

namespace nearflow {

std::string in_few_terms(const Regression& regression, const std::vector<std::string>& names,
                         int values, double most, const Executor& executor) {
  constexpr int kMostWeights = 5, kMostForms = 2;
  const TermLibrary library(names, {.grows = true}, regression.points);
  const Penalties penalties{library, 1, values};
  std::vector<Place> open;
  open.reserve(library.allowed());
  for (int term = 0; term < library.allowed(); ++term) open.push_back({0, term});
  const FormSearch search(regression, penalties, open, {std::vector(names.size(), true)});
  SumOfTerms best = search.polish({});
  for (int round = 0; round < kMostForms; ++round) {
    const std::vector<SumOfTerms> others = search.extend(best, library.forms, executor);
    if (others.empty() || !(others[0].cost < best.cost)) break;
    best = others[0];
  }
  if (best.weights.size() > kMostWeights ||
      !(best.cost - penalties.of_all(best.places, best.forms) < most))
    return "";
  FoundEquations found = written_out({{"f"}, {""}, {}, names}, 0, library, best.places, best.forms);
  for (int k = 0; auto& weight : found.weights) weight.value = best.weights(k++);
  return found.right_sides(5)[0];
}

}  // namespace nearflow
