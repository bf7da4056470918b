// Sparse identification of equations, from a library of terms to a judged result.
#include "discovery/find_terms.hpp"

#include <fmt/format.h>

#include "discovery/doubts.hpp"
#include "discovery/grow_terms.hpp"
#include "discovery/links.hpp"
#include "discovery/terms_under_noise.hpp"

namespace nearflow {
namespace {

/// Sums with more terms than this in each equation, and than a third of the library, approximate
/// some other function.
constexpr int kFewTerms = 6;

std::ptrdiff_t count_weights(const SparseFit& model) {
  return std::ssize(model.places) + weights_of(model.forms).size();
}

bool is_dense(const SparseFit& model, const TermLibrary& library) {
  const int equations = model.fit.now.noise.outputs() - library.form.derivatives;
  return count_weights(model) > equations * std::max(kFewTerms, library.allowed() / 3);
}

FittedField judged(const TermsProblem& problem, const std::shared_ptr<const TermLibrary>& library,
                   SparseFit model) {
  const auto field =
      std::make_shared<TermsLaw>(*library, problem.outputs(), model.places, model.forms);
  const std::optional<QuadraticModel> near = model.fit.expand(*field);
  FittedField fitted{equations_with(problem, *library, model.places, model.forms),
                     field,
                     std::make_shared<ParametricFit>(model.fit),
                     Eigen::VectorXd::Ones(count_weights(model)),
                     {}};
  fitted.take_estimates(near);
  fitted.judge(model.is_deterministic, problem.period * problem.rows.step /
                                           (model.fit.grid().step * model.fit.grid().substeps));
  return fitted;
}

/// Forms are sought on a few of the rows, and must then prove better on all that were searched.
/// Gives the equations that fit about as well, in words.
std::vector<std::string> take_on_forms(const TermsProblem& problem, const TermLibrary& library,
                                       const ParametricFit& start, SparseFit& model,
                                       const Executor& executor) {
  const TermSearch search(library, start.work() + problem.most_work, executor, problem.report);
  const Observations few = part_to_search(problem.rows, problem.period, kValuesOfTrial);
  const bool is_part = few.series.points.size() < start.states_at_rows().points.size();
  const ParametricFit fresh = first_fit(few, problem, executor);
  fresh.add_work(start.work());
  SparseFit small = is_part ? search.transfer(model, fresh, 0) : model;
  const double before = search.cost_on_any_grid(small);
  small = search.find_better(is_part ? fresh : start, std::move(small));
  const bool is_better = search.cost_on_any_grid(small) < before - kCloseRival;
  if (!is_part) model = small;
  Grown grown = grow_terms(search, small, problem.library.grows, executor);
  grown.has_changed |= is_part && is_better;
  std::vector<SparseFit> all = std::move(grown.rivals);
  all.resize(std::min(all.size(), kMostDoubts), model);
  if (grown.has_changed) all.push_back(std::move(grown.model));
  // A map's states are tied by its terms alone, so wrong ones can bend them beyond repair.
  if (SparseFit bare{is_part ? fresh : start, {}};
      problem.rows.is_map && !search.is_spent(bare) &&
      bare.fit.try_weights(search.field_of(bare), {})) {
    grown = grow_terms(search, bare, problem.library.grows, executor);
    if (grown.has_changed) all.push_back(std::move(grown.model));
  }
  if (is_part) {
    for (SparseFit& other : all) other = search.transfer(other, start, TermSearch::kMostChanges);
  }
  all.insert(all.begin(), model);
  // Under process noise the states are smoother than the true ones, which bends a straight law.
  const auto cost = [&](const SparseFit& own) {
    const bool has_grown =
        problem.library.grows &&
        (!own.forms.empty() || std::ranges::any_of(own.places, [&](const Place& place) {
          return place.term >= library.allowed();
        }));
    return search.cost_on_any_grid(own) +
           (has_grown && !own.is_deterministic ? kLeastGainOfProcessNoise : 0);
  };
  std::ranges::stable_sort(all, {}, cost);
  model = all[0];
  model.forms = with_weights(model.forms, model.fit.now.weights);
  std::vector<std::string> doubts;
  const FoundEquations best = equations_with(problem, library, model.places, model.forms);
  for (const SparseFit& other : std::span(all).subspan(1)) {
    if (cost(other) > cost(model) + kCloseRival || (other.forms.empty() && model.forms.empty()))
      continue;
    FoundEquations rival = equations_with(problem, library, other.places, other.forms);
    for (int k = 0; auto& weight : rival.weights) weight.value = other.fit.now.weights(k++);
    const std::string doubt = doubt_by_rival(best, rival);
    if (!doubt.empty() && std::ranges::count(doubts, doubt) == 0) doubts.push_back(doubt);
  }
  return doubts;
}

}  // namespace

FittedField find_terms(const TermsProblem& problem, const Executor& executor) {
  TermLibrary::check(Equations{problem.variables, {}, {}, problem.inputs}.coordinates(),
                     problem.library,
                     static_cast<int>(problem.rows.series.window_starts(1).size()));
  const Observations part = part_to_search(problem.rows, problem.period, problem.most_values);
  const ParametricFit start = first_fit(part, problem, executor);
  const auto library = library_for(problem, start);
  const TermSearch search(*library, problem.most_work, executor, problem.report);
  bool is_complete = problem.is_rotated;
  SparseFit searched = is_complete ? search.find_complete(start, false) : search.find(start);

  if (problem.seeks_noise && searched.is_deterministic) return {};
  std::vector<std::string> other_forms;
  if (!is_complete && !problem.seeks_noise)
    other_forms = take_on_forms(problem, *library, start, searched, executor);
  if (!is_complete && searched.is_deterministic && is_dense(searched, *library)) {
    // A whole degree that is enough, while a higher one is on offer, approximates nothing.
    SparseFit whole = TermSearch(*library, INFINITY, executor).find_complete(start, true);
    is_complete =
        whole.is_deterministic && std::ssize(whole.places) < problem.outputs() * library->allowed();
    if (is_complete) searched = std::move(whole);
  }
  const bool was_cut_short = !searched.is_deterministic && search.is_spent(searched);
  // Far more rows than were searched sharpen the coefficients, but are too dear to weigh terms on.
  const bool is_large = problem.rows.series.points.size() > 3 * part.series.points.size();
  SparseFit model = searched;
  if (model.is_deterministic && part.series.points.size() < problem.rows.series.points.size())
    model = search.transfer(model, first_fit(problem.rows, problem, executor),
                            is_large || is_complete ? 0 : TermSearch::kMostChanges);

  FittedField fitted = judged(problem, library, model);
  std::string& shortfall = fitted.found.shortfall;
  const bool approximates = !is_complete && is_dense(model, *library);
  if (shortfall.empty() && approximates)
    shortfall = fmt::format("it takes {} terms, which approximate some other function",
                            fitted.found.with_role(FoundEquations::Role::kPlain).size());
  if (shortfall.empty()) question(search, is_large ? searched : model, is_complete, fitted.found);
  if (shortfall.empty()) {
    fitted.found.doubts.insert(fitted.found.doubts.begin(), other_forms.begin(), other_forms.end());
    if (!is_complete) fitted.found.links = find_links(search, is_large ? searched : model);
  }
  if (was_cut_short) shortfall += ". That is as far as a brief search came; --models terms goes on";
  for (const std::string& term : library->redundant())
    fitted.found.doubts.push_back(
        fmt::format("on this data {} is a sum of other terms, so it was left out", term));
  if (!model.is_deterministic && !approximates && std::isfinite(model.fit.now.deviance))
    fitted.with_diffusion = std::bind_front(add_diffusion_to_terms, problem, library, model);
  return fitted;
}

std::vector<FittedField> find_lagged_terms(const TermsProblem& problem, const Executor& executor) {
  const Observations part = part_to_search(problem.rows, problem.period, problem.most_values);
  const ParametricFit start = first_fit(part, problem, executor);
  const auto library = library_for(problem, start);
  const TermSearch search(*library, problem.most_work, executor);
  std::vector<SparseFit> models{search.find(start)};
  if (!models[0].is_deterministic) models.push_back(search.as_free_run(models[0]));
  std::vector<FittedField> all;
  for (SparseFit& model : models) {
    if (!std::isfinite(model.fit.now.deviance)) continue;
    const bool is_free_run = model.fit.now.noise.holds_process;
    if (part.series.points.size() < problem.rows.series.points.size()) {
      ParametricFit whole = first_fit(problem.rows, problem, executor);
      const TermsLaw field = search.field_of(model);
      whole.now.weights = model.fit.now.weights;
      whole.anneal_to(field, model.fit.now.noise, 1);
      whole.now.noise.holds_process = is_free_run;
      whole.converge(field, 8, 10 * kSettledDeviance);
      model.fit = std::move(whole);
    }
    model.is_deterministic |= is_free_run;
    if (std::isfinite(model.fit.now.deviance)) all.push_back(judged(problem, library, model));
  }
  return all;
}

}  // namespace nearflow
