#include "assimilation/find_terms.hpp"

#include <fmt/format.h>

#include "assimilation/term_search.hpp"

namespace nearflow {
namespace {

/// The search needs no more rows to a time scale than this.
constexpr double kEnoughRowsInCycle = 100;
/// In -2 log evidence. Another set of terms that loses less has odds of over 1 in 20.
constexpr double kCloseRival = 6;
/// What terms of a higher degree must gain beyond their price, to show that a library lacks some.
constexpr double kLeastGainOfProbe = 10;
/// Sums with more terms than this in each equation, and than a third of the library, approximate
/// some other function.
constexpr int kFewTerms = 6;

/// Keeps the library alive with its field.
struct OwnedField {
  TermLibrary library;
  std::optional<TermsField> field;
};

Observations part_to_search(const Observations& all, double period, double most_values) {
  constexpr int kStretches = 8;
  const auto values = static_cast<double>(all.series.points.values.size());
  if (values <= most_values) return all;
  const int stride = all.is_map ? 1
                                : static_cast<int>(std::clamp(period / kEnoughRowsInCycle, 1.0,
                                                              std::ceil(values / most_values)));
  const Series kept =
      hold_out(all.series, std::min(1.0, most_values * stride / values), kStretches).held_out;
  Observations part{kept.part({}), all.scaling, all.step * stride, 1, all.is_map};
  for (const Range& run : kept.runs)
    part.series.append(
        Series::of_equal_runs(kept.points.part(run).every(stride), divide_up(run.count, stride)));
  return part;
}

std::string list_of(const std::vector<Place>& places, const TermLibrary& library,
                    const std::vector<std::string>& variables) {
  std::vector<std::string> parts;
  parts.reserve(places.size());
  for (const Place& place : places)
    parts.push_back(fmt::format("{} in the equation of {}", library.name(place.term),
                                variables[place.equation]));
  return fmt::format("{}", fmt::join(parts, " and "));
}

FoundEquations written_out(const TermsProblem& problem, const TermLibrary& library,
                           const std::vector<Place>& places) {
  FoundEquations found;
  found.is_sum_of_terms = true;
  Equations& system = found.system = {problem.variables,
                                      std::vector<std::string>(problem.variables.size()),
                                      {},
                                      problem.inputs,
                                      problem.rows.is_map ? problem.rows.step : 0};
  std::string prefix = "c";
  while (std::ranges::any_of(system.coordinates(), [&](const std::string& name) {
    return name.starts_with(prefix) && std::isdigit(name[prefix.size()]) != 0;
  }))
    prefix += 'c';
  for (const Place& place : places) {
    const std::string name = fmt::format("{}{}", prefix, found.weights.size() + 1);
    const std::string& term = library.name(place.term);
    std::string& side = system.equations[place.equation];
    side += fmt::format("{}{}", side.empty() ? "" : " + ", name);
    if (term != "1") side += fmt::format("*{}", term);
    found.weights.push_back({name, 0, 0, problem.variables[place.equation], term});
  }
  std::ranges::replace(system.equations, std::string(), std::string("0"));
  return found;
}

/// Equations that leave only noise may still be a mere approximation, or one of several.
void question(const TermSearch& search, const SparseFit& model, const TermLibrary& library,
              FoundEquations& found) {
  constexpr std::size_t kMostDoubts = 3;
  const std::vector<std::string>& names = found.system.variables;
  const auto size = std::ssize(model.places);
  if (size > std::ssize(names) * std::max(kFewTerms, library.allowed() / 3)) {
    found.shortfall = fmt::format("it takes {} terms, which approximate some other function", size);
    return;
  }
  for (const auto& other : library.size() > library.allowed()
                               ? search.alternatives(model, true)
                               : std::vector<TermSearch::Alternative>()) {
    std::vector<Place> beyond = other.added;
    std::erase_if(beyond, [&](const Place& place) { return place.term < library.allowed(); });
    if (beyond.empty() || other.loss > -kLeastGainOfProbe) continue;
    beyond.resize(1);
    found.short_equations = {names[beyond[0].equation]};
    found.shortfall =
        fmt::format("terms beyond it explain more, such as {}", list_of(beyond, library, names));
    return;
  }
  for (const auto& other : search.alternatives(model, false)) {
    if (other.loss > kCloseRival || found.doubts.size() == kMostDoubts) break;
    const std::string added = list_of(other.added, library, names);
    const std::string dropped = list_of(other.dropped, library, names);
    found.doubts.push_back(fmt::format(
        "the data fits about as well {}{}{}", added.empty() ? "without " : "with " + added,
        added.empty() || dropped.empty() ? "" : ", in place of ", dropped));
  }
}

}  // namespace

FittedField find_terms(const TermsProblem& problem, const Executor& executor) {
  const auto d = static_cast<int>(problem.variables.size());
  const std::vector<std::string> names =
      Equations{problem.variables, {}, {}, problem.inputs}.coordinates();
  TermLibrary::check(names, problem.library,
                     static_cast<int>(problem.rows.series.window_starts(1).size()));
  const Observations part = part_to_search(problem.rows, problem.period, problem.most_values);
  const ParametricFit start(part, d, problem.noise);
  const auto owned = std::make_shared<OwnedField>(OwnedField{
      {names, problem.library, in_own_units(start.states_at_rows().points, part.scaling)}, {}});
  const TermSearch search(owned->library, problem.most_work, executor);
  const SparseFit searched = search.find(start);
  const bool was_cut_short = !searched.is_deterministic && search.is_spent(searched);
  // Far more rows than were searched sharpen the coefficients, but are too dear to weigh terms on.
  const bool is_large = problem.rows.series.points.size() > 3 * part.series.points.size();
  SparseFit model = searched;
  if (model.is_deterministic && part.series.points.size() < problem.rows.series.points.size())
    model = search.transfer(model, ParametricFit(problem.rows, d, problem.noise),
                            is_large ? 0 : TermSearch::kMostChanges);

  const TermsField& field = owned->field.emplace(search.field_of(model));
  const auto size = std::ssize(model.places);
  const std::optional<QuadraticModel> near = model.fit.expand(field);
  FittedField fitted{written_out(problem, owned->library, model.places),
                     {owned, &field},
                     std::make_shared<ParametricFit>(model.fit),
                     Eigen::VectorXd::Ones(size),
                     {}};
  fitted.take_estimates(near);
  fitted.judge(model.is_deterministic, problem.period * problem.rows.step /
                                           (model.fit.grid().step * model.fit.grid().substeps));
  if (fitted.found.shortfall.empty())
    question(search, is_large ? searched : model, owned->library, fitted.found);
  if (was_cut_short)
    fitted.found.shortfall += ". That is as far as a brief search came; --models terms goes on";
  for (const std::string& term : owned->library.redundant())
    fitted.found.doubts.push_back(
        fmt::format("on this data {} is a sum of other terms, so it was left out", term));
  return fitted;
}

}  // namespace nearflow
